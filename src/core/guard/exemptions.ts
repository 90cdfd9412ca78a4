import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { Budget } from "../budget/budget.js";
import { isJob, type Pod } from "../budget/pod.js";
import { allow, type Verdict } from "../budget/verdict.js";
import { watchedKindOf } from "../cache/owner.js";
import type { Cache } from "../counting/cache.js";
import { optionally } from "../counting/counter.js";
import { isDelete, type Request } from "./request.js";

const GARBAGE_COLLECTOR = "system:serviceaccount:kube-system:generic-garbage-collector";
const JOB_CONTROLLER = "system:serviceaccount:kube-system:job-controller";
/** Every controller has this name unless the manager runs with --use-service-account-credentials. */
const ANY_CONTROLLER = "system:kube-controller-manager";

const OWNER_DELETED = allow("OwnerDeleted", "the pod's owner is gone, or is being deleted");
const JOB_STOPPED = allow("JobStopped", "the pod's Job is stopping its own pods");

export interface ExemptionOptions {
  readonly cache: Pick<Cache, "live" | "members" | "hasLostOwner" | "isBeingDeleted">;
  readonly clock: Clock;
}

/** The approval for a covered pod that nothing wants any more, so that no budget should hold it. */
export async function exemptionOf(
  { cache, clock }: ExemptionOptions,
  request: Request,
  pod: Pod,
  budget: Budget,
  deadline: Deadline,
): Promise<Verdict | undefined> {
  if (await cache.isBeingDeleted(pod.namespace, deadline))
    return allow("NamespaceDeleted", "the namespace is being deleted");
  const { owner } = pod;
  if (!owner) return undefined;
  const deletedBy = isDelete(request) ? request.user : undefined;
  if (isJob(owner) && deletedBy !== undefined) {
    if (deletedBy === JOB_CONTROLLER || deletedBy === ANY_CONTROLLER) return JOB_STOPPED;
    // If the Job cannot be read, the pod is judged like any other.
    const isStopping = optionally(clock, deadline, (time) => cache.live.isJobStopping(pod.namespace, owner, time));
    if (await isStopping.catch(() => false)) return JOB_STOPPED;
  }
  if (watchedKindOf(owner)) {
    if (deletedBy === GARBAGE_COLLECTOR) return OWNER_DELETED;
  } else if (deletedBy === GARBAGE_COLLECTOR || deletedBy === ANY_CONTROLLER) {
    // We may not be allowed to read a custom owner, so we take the garbage collector's word that it has gone.
    // But the collector also takes the 404 of an API version that was just retired for the owner's absence.
    if (!(await cache.live.namesRetiredVersion(owner, deadline))) {
      if (!request.dryRun) cache.members.forgetOwner(budget, owner);
      return OWNER_DELETED;
    }
  }
  return (await cache.hasLostOwner(pod, deadline)) ? OWNER_DELETED : undefined;
}
