import { createCache } from "../../src/cache/cache.js";
import { OWNER_KINDS } from "../../src/cache/owner.js";
import { createGuard } from "../../src/guard/guard.js";
import { createMemoryStore } from "../../src/leases/memory-store.js";
import { createLeaseTable } from "../../src/leases/table.js";
import { createFleet } from "../../src/protocol/fleet.js";
import { createResponder } from "../../src/protocol/responder.js";
import { within } from "../../src/time/deadline.js";
import { NAMESPACE } from "./cluster.js";

function peerOf(world, replica, from, to, endpoint) {
  const call = (deadline, work) =>
    world.network.call(
      replica,
      deadline,
      () => !world.partitions.has(`${from.name}>${to.name}`),
      async () => {
        const target = world.random.pick(to.replicas.filter(Boolean));
        if (!target) throw new Error("connection refused");
        return await within(target.clock, 1_800, undefined, (time) => work(target.responder, time));
      },
      true,
    );
  return {
    endpoint,
    lock: (scope, holder, deadline) =>
      call(deadline, (responder, time) => responder.lock(scope, holder, from.name, time)),
    unlock: (scope, holder, deadline) => call(deadline, (responder, time) => responder.unlock(scope, holder, time)),
    state: (scope, deadline) => call(deadline, (responder, time) => responder.state(scope, time)),
  };
}

/** One process: the real guard, lease table and cache, over the simulated world. `mutant` may plant a fault. */
export function startReplica(world, cluster, slot) {
  const { scheduler, random, network, mutant } = world;
  const epoch = random.between(-1e9, 1e9);
  const clock = {
    now: () => scheduler.now() + epoch,
    after: (ms, action) => scheduler.after(ms, () => cluster.replicas[slot] === replica && action()),
  };
  const replica = {
    name: `${cluster.name}/${slot}`,
    clock,
    cutUntil: 0,
    objects: network.stream(clock),
    leaseEvents: network.stream(clock),
  };
  const api = (deadline, serve) => network.call(replica, deadline, () => scheduler.now() >= replica.cutUntil, serve);
  const live = {
    pod: (_, name, deadline) => api(deadline, async () => cluster.pods.get(name)),
    pods: (_, deadline) => api(deadline, async () => [...cluster.pods.values()]),
    owner: (_, __, deadline) => api(deadline, async () => cluster.owner),
    owners: async (_, kind, deadline) => (kind === "StatefulSet" ? api(deadline, async () => [cluster.owner]) : []),
    budgets: (_, deadline) => api(deadline, async () => [cluster.budget]),
    nativeBudgets: async () => [],
    namespace: async () => undefined,
  };
  const shared = {
    read: (namespace, deadline) => api(deadline, () => cluster.leases.read(namespace)),
    write: (namespace, entries, previous, deadline) =>
      api(deadline, () => cluster.leases.write(namespace, entries, previous)),
    remove: (namespace, previous, deadline) => api(deadline, () => cluster.leases.remove(namespace, previous)),
  };
  const cache = createCache(live, clock);
  const table = createLeaseTable({
    store: cluster.inMemory ? createMemoryStore() : shared,
    forgetful: cluster.inMemory,
    collectionBoundMs: 60_000,
    readPod: mutant.readPod?.(world, cluster) ?? live.pod,
    clock,
    onError: (message) => world.note(`${replica.name}: ${message}`),
  });
  const self = { uid: cluster.name, name: cluster.name };
  const chance = {
    random: random.next,
    uuid: () => `${random.int(100, 999)}-${String(world.ids++).padStart(12, "0")}`,
  };
  const listed = [...world.clusters.filter((other) => other !== cluster), ...world.listedAgain];
  const peers = listed.map((other, index) => peerOf(world, replica, cluster, other, `${other.name}.${index}:443`));
  const fleet = createFleet({ peers, self, clock, chance });
  const sound = { self, podId: replica.name, defaultPacing: "Serial", table, cache, fleet, clock, chance };
  const context = { ...sound, ...mutant.context?.(sound) };

  Object.assign(replica, {
    cache,
    table,
    guard: createGuard({ ...context, neverRefuse: false }),
    responder: createResponder(context),
    seePod(pod) {
      cache.mirrors.Pod.put(pod);
      mutant.onPod?.(replica, pod);
    },
    /** As a consistent list and then a bookmark do: it arrives behind every earlier event. */
    prove() {
      const at = clock.now();
      replica.objects.send(() => {
        for (const kind of ["Pod", "XPodDisruptionBudget", ...OWNER_KINDS]) cache.mirrors[kind].prove(at);
      });
    },
  });
  cluster.replicas[slot] = replica;
  cache.mirrors.StatefulSet.put(cluster.owner);
  cache.mirrors.XPodDisruptionBudget.put(cluster.budget);
  for (const pod of cluster.pods.values()) cache.mirrors.Pod.put(pod);
  void cluster.leases.read(NAMESPACE).then((stored) => stored && table.observe(NAMESPACE, stored, false));
}
