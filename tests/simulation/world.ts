import { within } from "../../src/time/deadline.js";
import { createCluster, NAMESPACE } from "./cluster.js";
import { createHistory } from "./history.js";
import { createNetwork } from "./network.js";
import { startReplica } from "./replica.js";
import { createRandom, createScheduler } from "./scheduler.js";

const BOUND_MS = { eviction: 34_000, delete: 34_000, "collection-delete": 60_000 };

/** 2 to 5 clusters of 1 to 3 replicas, and the API servers' side of a disruption. */
export function createWorld(seed, mutant) {
  const scheduler = createScheduler();
  const random = createRandom(seed);
  const lines = [];
  const world = {
    scheduler,
    random,
    mutant,
    ids: 0,
    history: createHistory(scheduler),
    partitions: new Set(),
    failures: [],
    reasons: [],
    note: (line) => lines.push([scheduler.now(), line]),
    transcript: () => lines.map(([at, line]) => `${(at / 1000).toFixed(3).padStart(9)}  ${line}`).join("\n"),
  };
  world.network = createNetwork(world);
  world.clusters = [..."abcde".slice(0, random.int(2, 5))].map((name) => {
    const inMemory = random.chance(0.15);
    return createCluster(world, name, {
      size: random.int(1, 3),
      replicaCount: inMemory ? 1 : random.int(1, 3),
      inMemory,
    });
  });
  world.listedAgain = random.chance(0.1) ? [random.pick(world.clusters)] : [];
  world.expected = world.clusters.reduce((sum, { size }) => sum + size, 0);
  world.replicas = () => world.clusters.flatMap(({ replicas }) => replicas.filter(Boolean));

  world.setBudget = (limit, ownSpec) => {
    world.history.noteLimit(limit);
    for (const cluster of world.clusters) {
      const spec = { ...limit, ...ownSpec(cluster) };
      world.note(`${cluster.name}: the budget is ${JSON.stringify(spec)}`);
      cluster.setBudget(spec);
    }
  };

  world.startMissingReplicas = (cluster) => {
    for (const [slot, replica] of cluster.replicas.entries()) {
      if (replica) continue;
      world.note(`${cluster.name}/${slot} starts${cluster.inMemory ? ", with the memory store" : ""}`);
      startReplica(world, cluster, slot);
    }
  };

  /** `commitShare` is how far into the API server's bound the delete commits, or undefined if it never does. */
  world.disrupt = async (cluster, pod, action, commitShare) => {
    const replica = random.pick(cluster.replicas.filter(Boolean));
    if (!replica) return undefined;
    const askedAt = scheduler.now();
    const request = { namespace: NAMESPACE, name: pod.name, action, dryRun: false, user: "simulator" };
    world.note(`${replica.name}: ${action} of ${pod.name} (${pod.uid}) arrives`);
    const decision = await within(replica.clock, 1_600, undefined, (deadline) =>
      replica.guard.decide(action === "eviction" ? { ...request, uid: pod.uid } : { ...request, pod }, deadline),
    );
    const { allowed, reason, message } = decision.verdict;
    world.note(`${replica.name}: ${pod.uid} is ${allowed ? "ALLOWED" : "refused"}, ${reason}: ${message}`);
    world.reasons.push(reason);
    if (reason === "InternalError" || scheduler.now() - askedAt > 1_601)
      world.failures.push(`${pod.uid} got a late or broken answer`);
    if (!allowed) return decision.verdict;
    const commits = commitShare !== undefined;
    const approval = {
      uid: pod.uid,
      name: pod.name,
      by: replica,
      reason,
      askedAt,
      commits,
      reserved: !decision.writeError,
    };
    const problem = world.history.noteApproval(approval);
    if (problem) world.failures.push(problem);
    if (commits)
      scheduler.after(askedAt + commitShare * BOUND_MS[action] - scheduler.now(), () => cluster.commitDelete(pod.uid));
    return decision.verdict;
  };
  return world;
}
