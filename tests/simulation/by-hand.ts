import { createQuery } from "../../src/core/model/query.js";
import { within } from "../../src/support/time/deadline.js";
import { range } from "../support/basics.js";
import { createWorld } from "./world.js";

export const DB = { app: "db" };
export const UNREADY = { ready: false };
export const PENDING = { ready: false, phase: "Pending" };
const API_VERSIONS = { Job: "batch/v1", Quorum: "tests.invalid/v1", PodSet: "tests.invalid/v1" };

function handleOf(world, cluster) {
  const refOf = ({ apiVersion, kind, name, uid }) => ({ apiVersion, kind, name, uid });
  const handle = {
    cluster,
    /** Creates the owner, or changes it. */
    owner(kind, name, { controller, ...fields } = {}) {
      const fresh = { apiVersion: API_VERSIONS[kind] ?? "apps/v1", kind, name, uid: `${cluster.name}${world.ids++}` };
      const above = controller && { controller: refOf(controller) };
      const owner = { namespace: cluster.namespace, ...(cluster.owners.get(name) ?? fresh), ...above, ...fields };
      cluster.putOwner(owner);
      return owner;
    },
    pod(name, owner, labels = DB, fields = {}) {
      const state = { phase: "Running", ready: true, terminating: false, containers: 0, ...fields };
      const uid = `${cluster.name}${world.ids++}`;
      cluster.putPod({
        namespace: cluster.namespace,
        name,
        uid,
        app: "db",
        labels,
        owner: owner && refOf(owner),
        ...state,
      });
    },
    pods: (prefix, count, owner, labels, fields) =>
      range(count).map((index) => handle.pod(`${prefix}-${index}`, owner, labels, fields)),
    edit: (name, fields) => cluster.putPod({ ...cluster.pods.get(name), ...fields }),
    remove: (name) => cluster.removePod(cluster.pods.get(name)),
    names: (prefix = "") => [...cluster.pods.keys()].filter((name) => name.startsWith(prefix)),
    setBudget: (name, spec, annotations) =>
      cluster.setBudget(name, spec && { selector: { matchLabels: DB }, ...spec }, annotations),
    status: (name = "db") => cluster.replicas[0].statuses.get(name),
    records: () => [...cluster.storedRecords.members.values()],
    ask: (name, options) => runUntil(world, world.disrupt(cluster, cluster.pods.get(name), options)),
    /** What a peer is told. It rejects if the cluster cannot count. */
    count(query, slot = 0) {
      const { service, clock } = cluster.replicas[slot];
      const answer = within(clock, 1_800, undefined, (deadline) =>
        service.state(createQuery(query), { name: "a peer", takesTurns: true }, deadline),
      );
      return runUntil(
        world,
        answer.then(({ counts }) => counts).catch((error) => ({ failure: error.message })),
      );
    },
    restart() {
      for (const slot of cluster.replicas.keys()) world.kill(cluster, slot);
      world.startMissingReplicas(cluster);
    },
  };
  // Nothing replaces a pod that goes.
  const commitDelete = (pod) => {
    if (!cluster.change(pod, { terminating: true })) return;
    world.scheduler.after(10, () => cluster.pods.get(pod.name)?.uid === pod.uid && cluster.removePod(pod));
  };
  cluster.workloads.set("db", { isUnmodelled: true, commitDelete, commitRestart: () => true });
  return handle;
}

function runUntil(world, promise) {
  let result: unknown;
  void promise.then((value) => {
    result = value;
  });
  for (let steps = 0; !result && steps < 8_000; steps++) world.run(5);
  return result;
}

/**
 * Clusters a, b and c, whose owners and pods the test writes itself, in `setUp`. No controller runs, and the
 * oracle does not judge.
 */
export function byHand(setUp, { budget = { maxUnavailable: 1 }, clusters = [{}, {}, {}], seed = 1 } = {}) {
  const world = createWorld(seed, () => ({ clusters }));
  const all = world.clusters.map((cluster) => handleOf(world, cluster));
  for (const each of all) {
    if (budget) each.setBudget("db", budget);
    setUp(each, each.cluster.name);
    world.startMissingReplicas(each.cluster);
  }
  world.run(6_000);

  /** Asks for these pods in these clusters, round after round, and returns how many went. */
  function drain(prefix, where = all, options = {}) {
    const before = where.flatMap((each) => each.names(prefix)).length;
    for (const _ of range(4)) {
      for (const each of where) {
        for (const name of each.names(prefix)) if (each.ask(name, options).allowed) world.run(5_100);
      }
    }
    return before - where.flatMap((each) => each.names(prefix)).length;
  }
  const [a, b, c] = all;
  return { world, a, b, c, all, drain, run: world.run };
}
