import type { Labels } from "./selector.js";

export const PRE_ACTIVITY_PREFIX = "pre-activity.xpdb.form3.tech/";
export const PENDING_DISRUPTION = "xpdb.form3.tech/has-pending-disruption";
export const ALLOW_DISRUPTION = "xpdb.form3.tech/allow-disruption";
export const MIRROR = "kubernetes.io/config.mirror";
/** What keeps autoscalers from planning to remove a pod's node. */
export const HINTS: Labels = {
  "karpenter.sh/do-not-disrupt": "true",
  "cluster-autoscaler.kubernetes.io/safe-to-evict": "false",
};
/** Lists those of the hints that a guard has set, and so may remove. */
export const OWN_HINTS = "xpdb.form3.tech/autoscaler-hints";
export const DEFAULT_GRACE_SECONDS = 30;

export interface OwnerRef {
  readonly apiVersion: string;
  readonly kind: string;
  readonly name: string;
  readonly uid: string;
}

/** All that a verdict needs of a pod: a few hundred bytes of its several thousand. */
export interface Pod {
  readonly namespace: string;
  readonly name: string;
  readonly uid: string;
  readonly labels: Labels;
  readonly owner: OwnerRef | undefined;
  readonly node: string | undefined;
  readonly phase: string;
  readonly ready: boolean;
  /** When it turned Ready, by its node's clock. */
  readonly readyAt: number | undefined;
  readonly terminating: boolean;
  /** The reason of a true DisruptionTarget condition. */
  readonly disruptedBy: string | undefined;
  readonly nodeLost: boolean;
  /** Only the annotations that bear on a verdict or on hints. Most pods have none. */
  readonly marks: Labels | undefined;
  /** A digest of all that an update can change to stop a container: images, resources and the active deadline. */
  readonly containers: number;
  /** The restart counts that are above zero, by container. */
  readonly restarts: Readonly<Record<string, number>> | undefined;
  /** What can put off a restart in place. Most pods have none of it. */
  readonly delays: Delays | undefined;
}

export interface Delays {
  readonly graceSeconds: number;
  /** The node has no space for a resize yet. */
  readonly isResizeDeferred: boolean;
  /** When its active deadline passes, by its node's clock. */
  readonly deadlineAt: number | undefined;
}

export function isSamePod(a: Pod | undefined, b: Pod | undefined): boolean {
  return a === b || JSON.stringify(a) === JSON.stringify(b);
}

export function isJob({ apiVersion, kind }: OwnerRef): boolean {
  return kind === "Job" && apiVersion.startsWith("batch/");
}

export function isJobPod({ owner }: Pod): boolean {
  return owner !== undefined && isJob(owner);
}

/** A bare pod or a static one. Nothing is known to replace it. */
export function standsAlone({ owner }: Pod): boolean {
  return !owner || (owner.kind === "Node" && owner.apiVersion === "v1");
}

export function isFinished(pod: Pod): boolean {
  return pod.phase === "Succeeded" || pod.phase === "Failed";
}

/** The pod exists, and is neither terminating nor finished. */
export function isPresent(pod: Pod | undefined): boolean {
  return pod !== undefined && !pod.terminating && !isFinished(pod);
}

export function isMirror(pod: Pod): boolean {
  return pod.marks?.[MIRROR] !== undefined;
}

export function preActivities(pod: Pod): string[] {
  return Object.keys(pod.marks ?? {}).filter((key) => key.startsWith(PRE_ACTIVITY_PREFIX));
}

/** Why an unfinished pod is not healthy, reservations aside; undefined if it is. */
export function unhealthyStateOf(pod: Pod): string | undefined {
  if (pod.terminating) return "Terminating";
  if (pod.disruptedBy !== undefined) return "DisruptionTarget";
  if (pod.ready) return undefined;
  return pod.phase === "Pending" ? "Pending" : "NotReady";
}
