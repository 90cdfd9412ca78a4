import { controllerOf, type Metadata, type OwnerRef } from "../budget/pod.js";
import type { Labels } from "../budget/selector.js";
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
    readonly template?: { readonly metadata?: { readonly labels?: Labels } };
  };
  readonly status?: { readonly desiredNumberScheduled?: number };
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
  /** For an owner whose pods span groups: its scale, which the members of one group cannot exceed. */
  readonly maxMembers?: number | undefined;
}

/** No version of the owner's kind is served. That does not show that the owner is gone. */
export class KindNotServed extends RefusalError {
  constructor(message: string) {
    super("ApiUnavailable", message);
  }
}

export function watchedKindOf({ apiVersion, kind }: OwnerRef): OwnerKind | undefined {
  const builtIn = kind === "ReplicationController" ? apiVersion === "v1" : /^(apps|extensions)\//.test(apiVersion);
  return builtIn ? OWNER_KINDS.find((watched) => watched === kind) : undefined;
}

/** A UID alone is not enough: a reference can be copied, or edited, to name a UID that is not its object's. */
export function keyOfOwner({ apiVersion, kind, name, uid }: OwnerRef): string {
  return `${apiVersion.slice(0, apiVersion.indexOf("/") + 1)}${kind}/${name}/${uid}`;
}

/** An owner that orphans its pods leaves them running, so it stands for them until they are free of it. */
export function takesPodsWithIt({ deletionTimestamp, finalizers }: Metadata): boolean {
  return Boolean(deletionTimestamp) && !finalizers?.includes("orphan");
}

export function trimOwner(kind: OwnerKind, { metadata, spec, status }: OwnerObject): Owner {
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
    recreates: spec?.strategy?.type === "Recreate",
    firstOrdinal: spec?.ordinals?.start,
  };
}
