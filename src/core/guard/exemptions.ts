import { type Deadline, optionally } from "../../support/time/deadline.js";
import type { LocalCluster } from "../cluster/cluster.js";
import { IF_FRESH, OwnerSearch } from "../cluster/owners.js";
import type { Budgets } from "../model/budget.js";
import { watchedKindOf } from "../model/owner.js";
import { isJob, isSamePod, type OwnerRef, type Pod } from "../model/pod.js";
import { isDelete, type Request } from "../model/request.js";
import { type Allowance, allow } from "../model/verdict.js";

const GARBAGE_COLLECTOR = "system:serviceaccount:kube-system:generic-garbage-collector";
const JOB_CONTROLLER = "system:serviceaccount:kube-system:job-controller";
/** Every controller has this name unless the manager runs with --use-service-account-credentials. */
const ANY_CONTROLLER = "system:kube-controller-manager";

const NAMESPACE_DELETED = allow("NamespaceDeleted", "the namespace is being deleted");
export const OWNER_DELETED = allow("OwnerDeleted", "the pod's owner is gone, or is being deleted");
const JOB_STOPPED = allow("JobStopped", "the pod's Job is stopping its own pods");
const STRANDED = allow("Involuntary", "the pod is not Ready, and its node is unreachable");

/** The approval for a covered pod that nothing wants any more or that is lost already, so that no budget should hold it. */
export async function exemptionOf(
  cluster: LocalCluster,
  request: Request,
  pod: Pod,
  budgets: Budgets,
  deadline: Deadline,
): Promise<Allowance | undefined> {
  if (await isBeingDeleted(cluster, pod.namespace, deadline)) return NAMESPACE_DELETED;
  if (isDelete(request) && (await isStranded(cluster, pod, deadline))) return STRANDED;

  const { owner } = pod;
  if (!owner) return undefined;
  if (isDelete(request) && isJob(owner) && (await isStoppedByJob(cluster, request, owner, deadline))) {
    return JOB_STOPPED;
  }
  if (isDelete(request) && (await isCollected(cluster, request, owner, deadline))) {
    if (!watchedKindOf(owner) && !request.dryRun) {
      for (const budget of budgets) cluster.abandon(budget, owner);
    }
    return OWNER_DELETED;
  }
  return (await hasLostOwner(cluster, pod, owner, deadline)) ? OWNER_DELETED : undefined;
}

export function mayBeCollector({ user }: Request): boolean {
  return user === GARBAGE_COLLECTOR || user === ANY_CONTROLLER;
}

/** It counts as down already, and only a delete lets it start elsewhere. */
async function isStranded({ live, clock }: LocalCluster, { ready, node }: Pod, deadline: Deadline): Promise<boolean> {
  if (ready || !node) return false;
  // If the node cannot be read, the pod is judged like any other.
  return await optionally(clock, deadline, (time) => live.isNodeUnreachable(node, time)).catch(() => false);
}

async function isStoppedByJob(
  { live, clock }: LocalCluster,
  { namespace, user }: Request,
  job: OwnerRef,
  deadline: Deadline,
): Promise<boolean> {
  if (user === JOB_CONTROLLER || user === ANY_CONTROLLER) return true;
  // If the Job cannot be read, the pod is judged like any other.
  return await optionally(clock, deadline, (time) => live.isJobStopping(namespace, job, time)).catch(() => false);
}

/** Whether a delete is the garbage collector's, of a pod whose owner has gone. */
async function isCollected(
  cluster: LocalCluster,
  request: Request,
  owner: OwnerRef,
  deadline: Deadline,
): Promise<boolean> {
  if (watchedKindOf(owner)) return request.user === GARBAGE_COLLECTOR;
  if (!mayBeCollector(request)) return false;
  // We may not be allowed to read a custom owner, so we take the garbage collector's word that it has gone.
  // But the collector also takes the 404 of an API version that was just retired for the owner's absence.
  return !(await cluster.live.namesRetiredVersion(owner, deadline));
}

async function isBeingDeleted({ caches, live }: LocalCluster, namespace: string, deadline: Deadline): Promise<boolean> {
  if (caches.Namespace.isFresh() && !caches.Namespace.get("", namespace)?.deleting) return false;
  return (await live.namespace(namespace, deadline))?.deleting ?? false;
}

/** Whether the pod's owner is certain to be gone, or to be taking its pods with it. */
function hasLostOwner(
  { owners, live, clock }: LocalCluster,
  pod: Pod,
  owner: OwnerRef,
  deadline: Deadline,
): Promise<boolean> {
  // An orphaned pod's owner goes only after the pod is free of it, so the owner is read first and the pod second.
  const read = async (time: Deadline): Promise<boolean> => {
    if (await new OwnerSearch(owners, pod.namespace, IF_FRESH, time).resolve(owner)) return false;
    if (await new OwnerSearch(owners, pod.namespace, undefined, time).resolve(owner)) return false;
    return isSamePod(await live.pod(pod.namespace, pod.name, time), pod);
  };
  // A pod whose owner cannot be read is left to the count, which names the cause if the verdict needs the owner.
  return optionally(clock, deadline, read).catch(() => false);
}
