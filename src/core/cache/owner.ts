import { digestOfText } from "../budget/digest.js";
import { controllerOf, type Metadata, type OwnerRef } from "../budget/pod.js";
import type { Labels, Selector } from "../budget/selector.js";
import { RefusalError } from "../budget/verdict.js";

/** The kinds that are watched, because their pod templates tell of pods that do not exist. */
export const OWNER_KINDS = ["Deployment", "ReplicaSet", "StatefulSet", "DaemonSet", "ReplicationController"] as const;
export type OwnerKind = (typeof OWNER_KINDS)[number];

export interface OwnerObject {
  readonly metadata: Metadata;
  readonly spec?: {
    readonly replicas?: number;
    readonly ordinals?: { readonly start?: number };
    readonly strategy?: { readonly type?: string };
    readonly updateStrategy?: { readonly type?: string };
    readonly parallelism?: number;
    readonly completions?: number;
    readonly suspend?: boolean;
    readonly template?: { readonly metadata?: { readonly labels?: Labels }; readonly spec?: Record<string, unknown> };
  };
  readonly status?: {
    readonly observedGeneration?: number;
    readonly desiredNumberScheduled?: number;
    readonly numberMisscheduled?: number;
    readonly succeeded?: number;
    readonly conditions?: readonly { readonly type: string; readonly status: string }[];
    readonly selector?: string;
  };
}

export interface Daemon {
  /** A digest of what says where it runs. Undefined until its controller has acted on that. */
  readonly placement: string | undefined;
  /** The nodes that run its pod, and that its scale leaves out. */
  readonly misscheduled: number;
}

export interface Owner extends OwnerRef {
  readonly namespace: string;
  /** Undefined for a kind that has no scale. */
  readonly scale: number | undefined;
  /** It is being deleted, and takes its pods with it. */
  readonly deleting: boolean;
  /** Of its pod template. Undefined for a kind that we do not watch, and for a retired ReplicaSet. */
  readonly labels?: Labels | undefined;
  /** Kept only for a ReplicaSet: a scale above any other kind may count shards, and not pods. */
  readonly controller?: OwnerRef | undefined;
  readonly recreates?: boolean;
  readonly firstOrdinal?: number | undefined;
  /** Puts the ReplicaSets of one controller in order, with the one that it rolls out to last. */
  readonly revision?: number | undefined;
  /** The pods that a custom resource's scale counts, if it says. */
  readonly scaleSelector?: Selector | undefined;
  /** For a Job: the most pods that it would run now. */
  readonly stillNeeds?: number | undefined;
  readonly daemon?: Daemon | undefined;
}

/** No version of the owner's kind is served. That does not show that the owner is gone. */
export class KindNotServed extends RefusalError {
  constructor(message: string) {
    super("ApiUnavailable", message);
  }
}

export function watchedKindOf({ apiVersion, kind }: OwnerRef): OwnerKind | undefined {
  const builtIn =
    kind === "ReplicationController"
      ? !apiVersion.includes("/")
      : apiVersion.startsWith("apps/") || apiVersion.startsWith("extensions/");
  return builtIn && OWNER_KINDS.includes(kind as OwnerKind) ? (kind as OwnerKind) : undefined;
}

/** A UID alone is not enough: a reference can be copied, or edited, to name a UID that is not its object's. */
export function keyOfOwner({ apiVersion, kind, name, uid }: OwnerRef): string {
  return `${apiVersion.slice(0, apiVersion.indexOf("/") + 1)}${kind}/${name}/${uid}`;
}

/** The same for an owner and for one that is made again in its place. */
export function nameOfOwner(ref: OwnerRef): string {
  return keyOfOwner({ ...ref, uid: "" });
}

/** An owner that orphans its pods leaves them running, so it stands for them until they are free of it. */
export function takesPodsWithIt({ deletionTimestamp, finalizers }: Metadata): boolean {
  return Boolean(deletionTimestamp) && !finalizers?.includes("orphan");
}

const JOB_ENDINGS = ["FailureTarget", "Failed", "SuccessCriteriaMet", "Complete"];

export function isJobStopped({ spec, status }: OwnerObject): boolean {
  const hasEnded = status?.conditions?.some(
    ({ type, status: holds }) => JOB_ENDINGS.includes(type) && holds === "True",
  );
  return spec?.suspend === true || hasEnded === true;
}

export function podsThatJobNeeds(job: OwnerObject): number {
  const { parallelism = 1, completions = parallelism } = job.spec ?? {};
  return isJobStopped(job) ? 0 : Math.min(parallelism, completions - (job.status?.succeeded ?? 0));
}

function revisionOf({ annotations, creationTimestamp }: Metadata): number {
  const written = annotations?.["deployment.kubernetes.io/revision"] ?? annotations?.["rollout.argoproj.io/revision"];
  return (Number(written) || 0) * 2 ** 32 + (Date.parse(creationTimestamp ?? "") || 0) / 1_000;
}

function daemonOf({ metadata, spec, status }: OwnerObject): Daemon {
  const { nodeName, nodeSelector, affinity, tolerations } = spec?.template?.spec ?? {};
  const placement = digestOfText(JSON.stringify([nodeName, nodeSelector, affinity, tolerations]));
  const isCurrent = status?.observedGeneration === metadata.generation;
  return { placement: isCurrent ? placement : undefined, misscheduled: status?.numberMisscheduled ?? 0 };
}

export function trimOwner(kind: OwnerKind, object: OwnerObject): Owner {
  const { metadata, spec, status } = object;
  const scale = kind === "DaemonSet" ? (status?.desiredNumberScheduled ?? 0) : (spec?.replicas ?? 1);
  return {
    apiVersion: kind === "ReplicationController" ? "v1" : "apps/v1",
    kind,
    namespace: metadata.namespace ?? "",
    name: metadata.name,
    uid: metadata.uid,
    scale,
    deleting: takesPodsWithIt(metadata),
    labels: scale > 0 || kind !== "ReplicaSet" ? (spec?.template?.metadata?.labels ?? {}) : undefined,
    controller: kind === "ReplicaSet" ? controllerOf(metadata) : undefined,
    recreates: (spec?.strategy ?? spec?.updateStrategy)?.type === "Recreate",
    firstOrdinal: spec?.ordinals?.start,
    revision: kind === "ReplicaSet" ? revisionOf(metadata) : undefined,
    daemon: kind === "DaemonSet" ? daemonOf(object) : undefined,
  };
}
