import { deleteUntilGone, disrupt } from "./clients.js";
import { createCluster } from "./cluster.js";
import { startGoOriginal } from "./go-original.js";
import { createNetwork } from "./network.js";
import { startReplica } from "./replica.js";
import { createRandom, createScheduler } from "./scheduler.js";
import { createTruth } from "./truth.js";
import { createWorkload } from "./workload.js";

/** Clusters and their guards. `draw` gives the plan, and may use chance. */
export function createWorld(seed, draw) {
  const [scheduler, random, lines] = [createScheduler(), createRandom(seed), []];
  const { clusters, listedAgain = [], hopMs = 1, lossRate = 0, ...traits } = draw(random);
  const truth = createTruth(scheduler);
  const world = {
    ...{
      linkMs: 0,
      probeMs: 0,
      drift: 0,
      timeoutMs: 1_600,
      startMs: () => 3_000,
      stopMs: () => 10,
      probeAllows: () => true,
    },
    ...traits,
    ...{
      scheduler,
      random,
      truth,
      ids: 0,
      wakes: 0,
      approvalsGiven: 0,
      partitions: new Set(),
      failures: [],
      reasons: new Set(),
    },
    note: (line) => void lines.push([scheduler.now(), line]),
    noteFault: (ms = 7_000) => void truth.faults.push([scheduler.now(), scheduler.now() + ms]),
    transcript: () => lines.map(([at, line]) => `${(at / 1000).toFixed(3).padStart(9)}  ${line}`).join("\n"),
    replicas: () => world.clusters.flatMap(({ replicas }) => replicas.filter((replica) => replica?.streams)),
  };
  world.network = createNetwork(world, { hopMs, lossRate: 0 });
  world.lossRate = lossRate;
  world.clusters = clusters.map((plan, index) => createCluster(world, { name: "abcde"[index], ...plan }));
  world.listedAgain = listedAgain.map((index) => world.clusters[index]);
  world.addApp = (app, planOf) => world.clusters.map((cluster) => createWorkload(world, cluster, app, planOf(cluster)));
  world.setBudget = (app, spec, ownSpec) => {
    for (const cluster of world.clusters) cluster.setBudget(app, spec && { ...spec, ...ownSpec?.(cluster) });
  };
  world.answerProbe = ({ name }, { uid }) => {
    const allowed = world.probeAllows();
    if (allowed) truth.probeConsents.push({ uid, budget: name, at: scheduler.now() });
    return { allowed, error: "", reason: "" };
  };

  world.startMissingReplicas = (cluster) => {
    for (const [slot, replica] of cluster.replicas.entries()) {
      if (replica) continue;
      world.note(`${cluster.name}/${slot} starts${cluster.inMemory ? ", with the memory store" : ""}`);
      (cluster.isGoOriginal ? startGoOriginal : startReplica)(world, cluster, slot);
    }
  };
  world.kill = (cluster, slot) => {
    if (!cluster.replicas[slot]) return;
    world.note(`${cluster.name}/${slot} is killed`);
    world.noteFault(80_000);
    cluster.replicas[slot].killedAt = scheduler.now();
    cluster.replicas[slot] = undefined;
  };

  /** Lets time pass while the watches are checked for freshness, and the peers polled, as often as in a real replica. */
  world.run = (ms, until = () => false) => {
    for (const end = scheduler.now() + ms; scheduler.now() < end && !until(); ) {
      if (!(scheduler.now() < world.provenAt + 4_000)) {
        world.provenAt = scheduler.now();
        for (const replica of world.replicas()) replica.checkFreshness();
        scheduler.after(100, () => world.replicas().forEach((replica) => void replica.pollPeers()));
      }
      scheduler.advance(Math.min(end - scheduler.now(), 500));
    }
  };

  world.disrupt = (cluster, pod, options) => disrupt(world, cluster, pod, options);
  world.deleteUntilGone = (cluster, pod, user, everyMs) => deleteUntilGone(world, cluster, pod, user, everyMs);
  return world;
}
