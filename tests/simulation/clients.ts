// Those who disrupt pods, and the API server's side of a disruption.
import { within } from "../../src/support/time/deadline.js";

const BOUND_MS = { eviction: 34_000, delete: 34_000, restart: 34_000, "collection-delete": 60_000 };

function requestFor(pod, action, user, restart) {
  const request = { namespace: pod.namespace, name: pod.name, action, dryRun: false, user };
  if (action === "eviction") return { ...request, uid: pod.uid };
  if (action !== "restart") return { ...request, pod };
  return {
    ...request,
    pod,
    restart: restart ?? { containers: pod.containers, restarts: { main: pod.restarts?.main ?? 0 } },
  };
}

/** Records an approval, and carries it out if it can still take effect. */
function carryOut({ truth, scheduler }, approval, { action, commitShare, hasLeft }) {
  const { cluster, pod, askedAt } = approval;
  if (hasLeft) return truth.approvals.push({ ...approval, isVoidBecause: "its client had left" });
  const isReplaced = cluster.pods.get(pod.name)?.uid !== pod.uid;
  if (isReplaced) return truth.approvals.push({ ...approval, isVoidBecause: "its pod had been replaced" });
  truth.approvals.push(approval);
  if (!approval.commits) return;
  const workload = cluster.workloads.get(pod.app);
  const commitsIn = askedAt + (cluster.isGoOriginal ? 0 : commitShare * BOUND_MS[action]) - scheduler.now();
  // Never at the instant of the approval, or the oracle would take the pod for one that was already going.
  scheduler.after(Math.max(0.01, commitsIn), () => {
    if (approval.takesPod) workload.commitDelete(pod);
    else approval.commits = workload.commitRestart(pod);
  });
}

/** `commitShare` is how far into the API server's bound the request commits, or null if it never does. */
export async function disrupt(world, cluster, pod, options = {}) {
  const { scheduler, random } = world;
  const { action = "eviction", commitShare = 0, user = "drain", signal, slot, timeoutMs = world.timeoutMs } = options;
  const replica = cluster.replicas[slot] ?? random.pick(cluster.replicas.filter(Boolean));
  if (!replica || !pod) return undefined;
  const askedAt = scheduler.now();
  world.note(`${replica.name}: ${action} of ${pod.name} (${pod.uid}) by ${user} arrives`);
  const { verdict, queue, retryAfterSeconds } = await within(replica.clock, timeoutMs, signal, (deadline) =>
    replica.guard.decide(requestFor(pod, action, user, options.restart), deadline),
  );
  const { allowed, reason, message } = verdict;
  const at = scheduler.now();
  world.note(`${replica.name}: ${pod.uid} is ${allowed ? "ALLOWED" : "refused"}, ${reason}: ${message} ${queue ?? ""}`);
  world.reasons.add(reason);
  // A broken invariant may also reach us as a peer's failure, or inside a refusal that was waived.
  const isBroken = reason === "InternalError" || message.includes("invariant");
  if (isBroken || at - askedAt > timeoutMs * 1.01) world.failures.push(`${pod.uid} got a late or broken answer`);
  if (allowed) {
    world.approvalsGiven++;
    const approval = {
      cluster,
      replica,
      pod,
      askedAt,
      at,
      isDelete: action.endsWith("delete"),
      takesPod: action !== "restart",
      commits: commitShare !== null,
    };
    carryOut(world, approval, { action, commitShare, hasLeft: signal?.aborted });
  }
  return { ...verdict, queue, retryAfterSeconds, at };
}

/** A replica that is killed never answers, and the API server gives up on it. */
export async function askOnce(world, cluster, pod, options) {
  const silence = Promise.withResolvers();
  const stopWaiting = world.scheduler.after(world.timeoutMs * 1.25, silence.resolve);
  const answer = await Promise.race([disrupt(world, cluster, pod, options), silence.promise]);
  stopWaiting();
  return answer;
}

/**
 * A client that tries until the pod is allowed to go: a drain every `everyMs`, or else a controller, which
 * backs off from 5 ms to 1,000 s and syncs at once when its pod is annotated. Resolves when it has passed.
 */
export function deleteUntilGone(world, cluster, pod, user, everyMs) {
  const { scheduler } = world;
  const passed = Promise.withResolvers();
  const action = everyMs ? "eviction" : "delete";
  let [failures, cancel, isAsking] = [0, undefined, false];
  async function sync() {
    cancel?.();
    if (isAsking) return;
    const current = cluster.pods.get(pod.name);
    if (current?.uid !== pod.uid || current.terminating) return passed.resolve(scheduler.now());
    isAsking = true;
    const answer = await askOnce(world, cluster, current, { action, user });
    isAsking = false;
    if (answer?.allowed) return passed.resolve(scheduler.now());
    cancel = scheduler.after(everyMs ?? Math.min(5 * 4 ** failures++, 1_000_000), sync);
  }
  if (!everyMs) cluster.sleepers.set(pod.uid, sync);
  void sync();
  return passed.promise;
}
