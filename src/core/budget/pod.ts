import type { Labels } from "./selector.js";

const PRE_ACTIVITY_PREFIX = "pre-activity.xpdb.form3.tech/";
export const PENDING_DISRUPTION = "xpdb.form3.tech/has-pending-disruption";
export const ALLOW_DISRUPTION = "xpdb.form3.tech/allow-disruption";
const MIRROR = "kubernetes.io/config.mirror";
/** What keeps autoscalers from planning to remove a pod's node. */
export const HINTS: Labels = {
  "karpenter.sh/do-not-disrupt": "true",
  "cluster-autoscaler.kubernetes.io/safe-to-evict": "false",
};
/** Lists those of the hints that a guard has set, and so may remove. */
export const OWN_HINTS = "xpdb.form3.tech/autoscaler-hints";
const MARKS = [PENDING_DISRUPTION, ALLOW_DISRUPTION, MIRROR, OWN_HINTS, ...Object.keys(HINTS)];
export const DEFAULT_GRACE_SECONDS = 30;

export interface OwnerRef {
  readonly apiVersion: string;
  readonly kind: string;
  readonly name: string;
  readonly uid: string;
}

export interface Metadata {
  readonly name: string;
  readonly uid: string;
  readonly namespace?: string;
  readonly resourceVersion?: string;
  readonly generation?: number;
  readonly creationTimestamp?: string | null;
  readonly deletionTimestamp?: string | null;
  readonly finalizers?: readonly string[] | null;
  readonly labels?: Labels | null;
  readonly annotations?: Labels | null;
  readonly ownerReferences?: readonly (OwnerRef & { readonly controller?: boolean | null })[] | null;
}

export interface Resources {
  readonly requests?: Labels | null;
  readonly limits?: Labels | null;
}

export interface Container {
  readonly name: string;
  readonly image?: string | null;
  readonly restartPolicy?: string | null;
  readonly resources?: Resources | null;
  readonly resizePolicy?: readonly { readonly resourceName: string; readonly restartPolicy: string }[] | null;
}

export interface ContainerStatus {
  readonly name: string;
  readonly image?: string | null;
  readonly resources?: Resources | null;
  readonly restartCount?: number | null;
  readonly state?: { readonly waiting?: unknown } | null;
}

export interface PodObject {
  readonly metadata: Metadata;
  readonly spec?: {
    readonly containers?: readonly Container[] | null;
    readonly initContainers?: readonly Container[] | null;
    readonly resources?: Resources | null;
    readonly nodeName?: string | null;
    readonly activeDeadlineSeconds?: number | null;
    readonly terminationGracePeriodSeconds?: number | null;
  } | null;
  readonly status?: {
    readonly phase?: string | null;
    readonly startTime?: string | null;
    readonly reason?: string | null;
    readonly conditions?:
      | readonly { type: string; status: string; reason?: string | null; lastTransitionTime?: string | null }[]
      | null;
    readonly containerStatuses?: readonly ContainerStatus[] | null;
    readonly initContainerStatuses?: readonly ContainerStatus[] | null;
  } | null;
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

export function controllerOf(metadata: Metadata): OwnerRef | undefined {
  const ref = metadata.ownerReferences?.find(({ controller }) => controller);
  // Kubernetes reads "/v1" as version v1 of the core group.
  return ref && { apiVersion: ref.apiVersion.replace(/^\//, ""), kind: ref.kind, name: ref.name, uid: ref.uid };
}

function isMark([key]: [string, string]): boolean {
  return key.startsWith(PRE_ACTIVITY_PREFIX) || MARKS.includes(key);
}

/** Reservations store it, so it must not change for a pod that has only what release 0.2.0 looked at. */
export function digestOfContainers({ spec }: PodObject): number {
  const texts = [...(spec?.initContainers ?? []), ...(spec?.containers ?? [])].map(
    ({ image, resources }) => image + JSON.stringify([resources?.requests, resources?.limits]),
  );
  const podLimits = spec?.resources?.limits ? JSON.stringify(spec.resources.limits) : "";
  const text = [...texts, podLimits, spec?.activeDeadlineSeconds ?? ""].join("");
  let digest = 0;
  for (let at = 0; at < text.length; at++) digest = Math.imul(digest ^ text.charCodeAt(at), 0x01000193);
  return digest;
}

function delaysOf({ spec, status }: PodObject): Delays | undefined {
  const graceSeconds = spec?.terminationGracePeriodSeconds ?? DEFAULT_GRACE_SECONDS;
  const pending = status?.conditions?.find(
    ({ type, status: holds }) => type === "PodResizePending" && holds === "True",
  );
  const isResizeDeferred = pending?.reason === "Deferred";
  const deadlineAt =
    Date.parse(status?.startTime ?? "") + 1000 * (spec?.activeDeadlineSeconds ?? Number.NaN) || undefined;
  if (graceSeconds <= DEFAULT_GRACE_SECONDS && !isResizeDeferred && !deadlineAt) return undefined;
  return { graceSeconds, isResizeDeferred, deadlineAt };
}

export function trimPod(object: PodObject): Pod {
  const { metadata, status } = object;
  const restarts = [...(status?.initContainerStatuses ?? []), ...(status?.containerStatuses ?? [])].flatMap(
    ({ name, restartCount }) => (restartCount ? [[name, restartCount]] : []),
  );
  const holding = status?.conditions?.filter((condition) => condition.status === "True") ?? [];
  const ready = holding.find(({ type }) => type === "Ready");
  const disruption = holding.find(({ type }) => type === "DisruptionTarget");
  const marks = Object.entries(metadata.annotations ?? {}).filter(isMark);
  return {
    namespace: metadata.namespace ?? "",
    name: metadata.name,
    uid: metadata.uid,
    labels: metadata.labels ?? {},
    owner: controllerOf(metadata),
    node: object.spec?.nodeName ?? undefined,
    phase: status?.phase ?? "",
    ready: ready !== undefined,
    readyAt: Date.parse(ready?.lastTransitionTime ?? "") || undefined,
    terminating: Boolean(metadata.deletionTimestamp),
    disruptedBy: disruption && (disruption.reason ?? ""),
    nodeLost: status?.reason === "NodeLost",
    marks: marks.length > 0 ? Object.fromEntries(marks) : undefined,
    containers: digestOfContainers(object),
    restarts: restarts.length > 0 ? Object.fromEntries(restarts) : undefined,
    delays: delaysOf(object),
  };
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
