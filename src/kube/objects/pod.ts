// A pod as the API server sends it, and the part of it that the core keeps.

import {
  ALLOW_DISRUPTION,
  DEFAULT_GRACE_SECONDS,
  type Delays,
  HINTS,
  MIRROR,
  OWN_HINTS,
  type OwnerRef,
  PENDING_DISRUPTION,
  type Pod,
  PRE_ACTIVITY_PREFIX,
} from "../../core/model/pod.js";
import type { Labels } from "../../core/model/selector.js";
import { BoundedMap } from "../../support/bounded-map.js";

const MARKS = [PENDING_DISRUPTION, ALLOW_DISRUPTION, MIRROR, OWN_HINTS, ...Object.keys(HINTS)];
/** More than the nodes of the largest cluster. Forgetting a value costs only some sharing. */
const MAX_REMEMBERED = 16_384;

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

export function controllerOf(metadata: Metadata): OwnerRef | undefined {
  const ref = metadata.ownerReferences?.find(({ controller }) => controller);
  // Kubernetes reads "/v1" as version v1 of the core group.
  return ref && { apiVersion: ref.apiVersion.replace(/^\//, ""), kind: ref.kind, name: ref.name, uid: ref.uid };
}

function isMark([key]: [string, string]): boolean {
  return key.startsWith(PRE_ACTIVITY_PREFIX) || MARKS.includes(key);
}

/** Reservations store it, so it must stay the same in every release. */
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

/** Trims pods so that they share what is alike: the names of namespaces and nodes, and a workload's owner and labels. */
export function createPodTrimmer(): (object: PodObject) => Pod {
  const texts = new BoundedMap<string>(MAX_REMEMBERED);
  const siblings = new BoundedMap<Pick<Pod, "owner" | "labels">>(MAX_REMEMBERED);
  const shared = (text: string): string => texts.getOrInsertComputed(text, () => text);

  /** A StatefulSet's pods differ in the labels for their name and their ordinal, and share the other values. */
  function sharedLabels({ labels, name }: Pod, known: Labels): Labels {
    if (Bun.deepEquals(known, labels)) return known;
    const own = labels as Record<string, string>;
    for (const [key, value] of Object.entries(own)) {
      if (value === name) own[key] = name;
      else if (value === known[key]) own[key] = known[key];
    }
    return own;
  }

  return (object) => {
    const pod = trimPod(object);
    const { owner, labels } = pod;
    const sibling = owner && siblings.getOrInsertComputed(owner.uid, () => ({ owner, labels }));
    return {
      ...pod,
      namespace: shared(pod.namespace),
      node: pod.node && shared(pod.node),
      phase: shared(pod.phase),
      owner: sibling && Bun.deepEquals(sibling.owner, pod.owner) ? sibling.owner : pod.owner,
      labels: sibling ? sharedLabels(pod, sibling.labels) : pod.labels,
    };
  };
}
