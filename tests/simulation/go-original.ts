import { createQuery } from "../../src/core/model/query.js";
import { matches } from "../../src/core/model/selector.js";
import { within } from "../../src/support/time/deadline.js";
import { peerOf } from "./peer.js";
import { createClock } from "./replica.js";
import { desiredBy } from "./truth.js";

/** The original program, as its peers see it: it has no identity, reserves nothing, and locks before it counts. */
export function startGoOriginal(world, cluster, slot) {
  const clock = createClock(world, () => true);
  const locks = new Map();
  const holderOf = ({ selector }) =>
    clock.now() - locks.get(selector.key)?.at < 5_000 ? locks.get(selector.key).holder : undefined;
  const service = {
    async lock(scope, holder) {
      if (cluster.leasesFail) return { acquired: false, error: "the lease cannot be written" };
      if (holderOf(scope)) return { acquired: false, error: "the lease is held" };
      locks.set(scope.selector.key, { holder, at: clock.now() });
      return { acquired: true, error: "" };
    },
    async unlock(scope, holder) {
      if ((holderOf(scope) ?? holder) !== holder) return { unlocked: false, error: `seen="${holderOf(scope)}"` };
      return { unlocked: locks.delete(scope.selector.key) || true, error: "" };
    },
    async state({ selector }) {
      const pods = [...cluster.pods.values()].filter(({ labels }) => matches(selector, labels));
      const expected = [...cluster.workloads.values()].reduce(
        (sum, { app, size }) => sum + (matches(selector, { app }) ? size : 0),
        0,
      );
      const healthy = pods.filter(({ ready, terminating }) => ready && !terminating).length;
      return { counts: { expected, healthy, pendingApproval: 0, leaving: 0, ageMs: 0, unhealthy: [] } };
    },
  };
  const replica = { name: `${cluster.name}/x-pdb`, clock, service, writeFaults: [] };
  const others = world.clusters.filter((other) => other !== cluster);
  const everyone = [service, ...others.map((other) => peerOf(world, replica, cluster, other, other.name))];

  async function isAllowed(app, deadline) {
    const { namespace, selector } = cluster.budgets.get(app);
    const [scope, holder] = [createQuery({ namespace, selector }), `x-pdb/${world.ids++}`];
    const each = (call) => Promise.all(everyone.map(call));
    try {
      if ((await each((peer) => peer.lock(scope, holder, deadline))).every(({ acquired }) => acquired)) {
        const counts = (await each((peer) => peer.state(scope, deadline))).map((answer) => answer.counts);
        const sum = (field) => counts.reduce((total, row) => total + row[field], 0);
        if (sum("healthy") - 1 >= desiredBy(world.truth.specOf(cluster, app), sum("expected"))) return true;
      }
    } catch (error) {
      world.note(`${replica.name}: ${error.message}`);
    }
    void within(clock, 2_000, undefined, (time) =>
      each((peer) => peer.unlock(scope, holder, time).catch(() => undefined)),
    );
    return false;
  }

  replica.guard = {
    async decide({ name }, deadline) {
      const app = cluster.pods.get(name)?.app;
      const allowed =
        !cluster.budgets.has(app) || (await within(clock, 2_000, deadline.signal, (time) => isAllowed(app, time)));
      return { verdict: { allowed, reason: "ByXpdb", message: "" } };
    },
  };
  cluster.replicas[slot] = replica;
}
