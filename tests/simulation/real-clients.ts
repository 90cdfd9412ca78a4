// The programs that evict pods, each as its source has it. "Clients" in the manual gives the versions.
import { askOnce } from "./clients.js";

const sleep = (world, ms) => new Promise((resolve) => world.scheduler.after(ms, resolve));

/** Resolves to whether the pod has gone, or may. */
async function evict({ world, cluster, user, passedAt }, pod, signal) {
  const current = cluster.pods.get(pod.name);
  const hasGone = current?.uid !== pod.uid || current.terminating;
  if (!hasGone && !(await askOnce(world, cluster, current, { user, signal }))?.allowed) return false;
  passedAt.set(pod.name, world.scheduler.now());
  return true;
}

/** Each pod has a loop of its own, which pauses after a refusal. */
function sideBySide({ pauseMs, givesUpAfterMs = Number.POSITIVE_INFINITY }) {
  return (run, pods) => {
    const until = run.world.scheduler.now() + givesUpAfterMs;
    return Promise.all(
      pods.map(async (pod) => {
        for (let failures = 0; run.world.scheduler.now() < until && !run.isCancelled; failures++) {
          if (await evict(run, pod)) return;
          await sleep(run.world, pauseMs(failures));
        }
      }),
    );
  };
}

/** One loop tries the pods one after another, and then pauses. */
function inRounds({ pauseMs, roundMs = 1e9, rounds = Number.POSITIVE_INFINITY, passesPerRound = rounds }) {
  return async (run, pods) => {
    const left = new Set(pods);
    for (let round = 0; round < rounds && left.size > 0 && !run.isCancelled; round++) {
      const timeout = new AbortController();
      const cancel = run.world.scheduler.after(roundMs, () => timeout.abort());
      const before = left.size;
      for (const pod of left) {
        if (timeout.signal.aborted || before - left.size >= passesPerRound) break;
        if (await evict(run, pod, timeout.signal)) left.delete(pod);
      }
      cancel();
      await sleep(run.world, pauseMs);
    }
  };
}

export const every = (ms) => sideBySide({ pauseMs: () => ms });

export const backingOff = sideBySide({ pauseMs: (failures) => 5 * 2 ** failures });

export const CLIENTS = {
  "kubectl drain": every(5_000),
  kured: every(5_000),
  "Cluster Autoscaler": sideBySide({ pauseMs: () => 10_000, givesUpAfterMs: 120_000 }),
  Karpenter: sideBySide({ pauseMs: (failures) => Math.min(100 * 2 ** failures, 10_000) }),
  "Cluster API": inRounds({ pauseMs: 20_000, roundMs: 10_000 }),
  "Argo Rollouts": inRounds({ pauseMs: 30_000, passesPerRound: 1 }),
  descheduler: inRounds({ pauseMs: 120_000 }),
};

export const oneDeschedulerRun = inRounds({ pauseMs: 0, rounds: 1, passesPerRound: Number.POSITIVE_INFINITY });

/** Sets a client to work on some pods. `passedAt` has those that it has got through, by name. */
export function startClient(world, cluster, client, pods, user) {
  const run = { world, cluster, user, passedAt: new Map(), isCancelled: false };
  void client(run, pods);
  return run;
}

/** A StatefulSet's rollout: it deletes a pod once the one before is Ready again. Returns the list of those that have gone. */
export function startRollout(world, cluster, pods) {
  const gone = [];
  void (async () => {
    for (const pod of pods) {
      await world.deleteUntilGone(cluster, pod, "controller");
      gone.push(pod.name);
      const isBack = (successor) => successor?.ready && successor.uid !== pod.uid;
      while (!isBack(cluster.pods.get(pod.name))) await sleep(world, 20);
    }
  })();
  return gone;
}
