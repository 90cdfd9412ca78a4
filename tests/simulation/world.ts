import { within } from "../../src/support/time/deadline.js";
import { createCluster, NAMESPACE } from "./cluster.js";
import { createNetwork } from "./network.js";
import { startReplica } from "./replica.js";
import { createRandom, createScheduler } from "./scheduler.js";
import { createTruth } from "./truth.js";
import { createWorkload } from "./workload.js";
import { startXpdb } from "./xpdb.js";

const BOUND_MS = { eviction: 34_000, delete: 34_000, restart: 34_000, "collection-delete": 60_000 };

/** Clusters, their guards, and the API servers' side of a disruption. `draw` gives the plan, and may use chance. */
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
    ...{ scheduler, random, truth, ids: 0, wakes: 0, partitions: new Set(), failures: [], reasons: new Set() },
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
  world.answerProbe = ({ uid }) => {
    const allowed = world.probeAllows();
    if (allowed) truth.probeConsents.push([uid, scheduler.now()]);
    return { allowed, error: "", reason: "" };
  };

  world.startMissingReplicas = (cluster) => {
    for (const [slot, replica] of cluster.replicas.entries()) {
      if (replica) continue;
      world.note(`${cluster.name}/${slot} starts${cluster.inMemory ? ", with the memory store" : ""}`);
      (cluster.isXpdb ? startXpdb : startReplica)(world, cluster, slot);
    }
  };
  world.kill = (cluster, slot) => {
    if (!cluster.replicas[slot]) return;
    world.note(`${cluster.name}/${slot} is killed`);
    world.noteFault(80_000);
    cluster.replicas[slot].killedAt = scheduler.now();
    cluster.replicas[slot] = undefined;
  };

  /** Lets time pass while the watches are proven, and the statuses counted, as often as in a real replica. */
  world.run = (ms, until = () => false) => {
    for (const end = scheduler.now() + ms; scheduler.now() < end && !until(); ) {
      if (!(scheduler.now() < world.provenAt + 4_000)) {
        world.provenAt = scheduler.now();
        for (const replica of world.replicas()) replica.prove();
        scheduler.after(100, () => world.replicas().forEach((replica) => void replica.countForStatus()));
      }
      scheduler.advance(Math.min(end - scheduler.now(), 500));
    }
  };

  /** `commitShare` is how far into the API server's bound the request commits, or null if it never does. */
  world.disrupt = async (cluster, pod, options = {}) => {
    const { action = "eviction", commitShare = 0, user = "drain", signal, slot, timeoutMs = world.timeoutMs } = options;
    const replica = cluster.replicas[slot] ?? random.pick(cluster.replicas.filter(Boolean));
    if (!replica || !pod) return undefined;
    const askedAt = scheduler.now();
    const restart =
      action === "restart" ? { containers: pod.containers, restarts: { main: pod.restarts?.main ?? 0 } } : undefined;
    const request = { namespace: NAMESPACE, name: pod.name, action, restart, dryRun: false, user };
    world.note(`${replica.name}: ${action} of ${pod.name} (${pod.uid}) by ${user} arrives`);
    const decision = await within(replica.clock, timeoutMs, signal, (deadline) =>
      replica.guard.decide(action === "eviction" ? { ...request, uid: pod.uid } : { ...request, pod }, deadline),
    );
    const { allowed, reason, message } = decision.verdict;
    world.note(
      `${replica.name}: ${pod.uid} is ${allowed ? "ALLOWED" : "refused"}, ${reason}: ${message} ${decision.queue ?? ""}`,
    );
    world.reasons.add(reason);
    if (reason === "InternalError" || scheduler.now() - askedAt > timeoutMs * 1.01)
      world.failures.push(`${pod.uid} got a late or broken answer`);
    const answer = { ...decision.verdict, queue: decision.queue, at: scheduler.now() };
    if (!allowed || signal?.aborted) return answer;
    const approval = {
      cluster,
      replica,
      pod,
      askedAt,
      at: scheduler.now(),
      takesPod: !restart,
      commits: commitShare !== null,
    };
    const named = cluster.pods.get(pod.name);
    if (named?.uid !== pod.uid) {
      // A delete of a pod that has since been replaced meets a conflict, and is reviewed again.
      if (named && action.endsWith("delete")) truth.successorApprovals.push({ ...approval, pod: named });
      return answer;
    }
    truth.approvals.push(approval);
    const workload = cluster.workloads.get(pod.app);
    const commit = () => {
      if (restart) approval.commits = workload.commitRestart(pod);
      else workload.commitDelete(pod);
    };
    // Never at the instant of the approval, or the oracle would take the pod for one that was already going.
    const commitsIn = askedAt + (cluster.isXpdb ? 0 : commitShare * BOUND_MS[action]) - scheduler.now();
    if (approval.commits) scheduler.after(Math.max(0.01, commitsIn), commit);
    return answer;
  };

  /**
   * A client that tries until the pod is allowed to go: a drain every `everyMs`, or else a controller, which
   * backs off from 5 ms to 1,000 s and syncs at once when its pod is annotated. Resolves when it has passed.
   */
  world.deleteUntilGone = (cluster, pod, user, everyMs) =>
    new Promise((resolve) => {
      let [failures, cancel, isAsking] = [0, undefined, false];
      async function sync() {
        cancel?.();
        if (isAsking) return;
        const current = cluster.pods.get(pod.name);
        if (current?.uid !== pod.uid || current.terminating) return resolve(scheduler.now());
        isAsking = true;
        // A replica that is killed never answers, and the API server gives up on it.
        const silence = Promise.withResolvers();
        const stopWaiting = scheduler.after(world.timeoutMs * 1.25, silence.resolve);
        const answer = await Promise.race([
          world.disrupt(cluster, current, { action: everyMs ? "eviction" : "delete", user }),
          silence.promise,
        ]);
        stopWaiting();
        isAsking = false;
        if (answer?.allowed) return resolve(scheduler.now());
        cancel = scheduler.after(everyMs ?? Math.min(5 * 4 ** failures++, 1_000_000), sync);
      }
      if (!everyMs) cluster.sleepers.set(pod.uid, sync);
      void sync();
    });
  return world;
}
