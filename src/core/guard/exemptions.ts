import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { Budget, Budgets } from "../budget/budget.js";
import { isJob, type OwnerRef, type Pod } from "../budget/pod.js";
import { allow, type Verdict } from "../budget/verdict.js";
import { watchedKindOf } from "../cache/owner.js";
import type { Cache } from "../counting/cache.js";
import { optionally } from "../counting/counter.js";
import { EMPTY_VIEW } from "../leases/view.js";
import { isDelete, type Request } from "./request.js";

const GARBAGE_COLLECTOR = "system:serviceaccount:kube-system:generic-garbage-collector";
const JOB_CONTROLLER = "system:serviceaccount:kube-system:job-controller";
/** Every controller has this name unless the manager runs with --use-service-account-credentials. */
const ANY_CONTROLLER = "system:kube-controller-manager";

const NAMESPACE_DELETED = allow("NamespaceDeleted", "the namespace is being deleted");
export const OWNER_DELETED = allow("OwnerDeleted", "the pod's owner is gone, or is being deleted");
const JOB_STOPPED = allow("JobStopped", "the pod's Job is stopping its own pods");
const STRANDED = allow("Involuntary", "the pod is not Ready, and its node is unreachable");

export interface ExemptionOptions {
  readonly cache: Pick<Cache, "live" | "abandon" | "hasLostOwner" | "isBeingDeleted" | "select">;
  readonly clock: Clock;
}

/** The approval for a covered pod that nothing wants any more or that is lost already, so that no budget should hold it. */
export async function exemptionOf(
  options: ExemptionOptions,
  request: Request,
  pod: Pod,
  budgets: Budgets,
  deadline: Deadline,
): Promise<Verdict | undefined> {
  const { cache } = options;
  if (await cache.isBeingDeleted(pod.namespace, deadline)) return NAMESPACE_DELETED;
  if (isDelete(request) && (await isStranded(options, pod, deadline))) return STRANDED;

  const { owner } = pod;
  if (!owner) return undefined;
  if (isDelete(request) && isJob(owner) && (await isStoppedByJob(options, request, owner, deadline)))
    return JOB_STOPPED;
  if (isDelete(request) && (await isCollected(options, request, owner, deadline))) {
    if (!watchedKindOf(owner) && !request.dryRun) for (const budget of budgets) cache.abandon(budget, owner);
    return OWNER_DELETED;
  }
  return (await cache.hasLostOwner(pod, deadline)) ? OWNER_DELETED : undefined;
}

/** Those of the budgets that still count a pod whose owner has been deleted. */
export async function budgetsThatHold(
  { cache }: ExemptionOptions,
  budgets: Budgets,
  pod: Pod,
  deadline: Deadline,
): Promise<Budget[]> {
  const holding = budgets.filter(({ holdsDeletedOwners }) => holdsDeletedOwners);
  const selections = await Promise.all(
    holding.map((budget) => cache.select({ ...budget, sizeOptional: true }, EMPTY_VIEW, [pod], deadline)),
  );
  return holding.filter((_, index) => selections[index]?.hasOwnerOf(pod));
}

export function mayBeCollector({ user }: Request): boolean {
  return user === GARBAGE_COLLECTOR || user === ANY_CONTROLLER;
}

/** It counts as down already, and only a delete lets it start elsewhere. */
async function isStranded(
  { cache, clock }: ExemptionOptions,
  { ready, node }: Pod,
  deadline: Deadline,
): Promise<boolean> {
  if (ready || !node) return false;
  // If the node cannot be read, the pod is judged like any other.
  return await optionally(clock, deadline, (time) => cache.live.isNodeUnreachable(node, time)).catch(() => false);
}

async function isStoppedByJob(
  { cache, clock }: ExemptionOptions,
  { namespace, user }: Request,
  job: OwnerRef,
  deadline: Deadline,
): Promise<boolean> {
  if (user === JOB_CONTROLLER || user === ANY_CONTROLLER) return true;
  // If the Job cannot be read, the pod is judged like any other.
  return await optionally(clock, deadline, (time) => cache.live.isJobStopping(namespace, job, time)).catch(() => false);
}

/** Whether a delete is the garbage collector's, of a pod whose owner has gone. */
async function isCollected(
  { cache }: ExemptionOptions,
  request: Request,
  owner: OwnerRef,
  deadline: Deadline,
): Promise<boolean> {
  if (watchedKindOf(owner)) return request.user === GARBAGE_COLLECTOR;
  if (!mayBeCollector(request)) return false;
  // We may not be allowed to read a custom owner, so we take the garbage collector's word that it has gone.
  // But the collector also takes the 404 of an API version that was just retired for the owner's absence.
  return !(await cache.live.namesRetiredVersion(owner, deadline));
}
