import { controllerOf, type Metadata, type OwnerRef } from "../budget/pod.js";
import type { Labels } from "../budget/selector.js";

/** The kinds that are watched, because their pod templates tell of pods that do not exist. */
export const OWNER_KINDS = ["Deployment", "ReplicaSet", "StatefulSet", "DaemonSet", "ReplicationController"] as const;
export type OwnerKind = (typeof OWNER_KINDS)[number];

export interface OwnerObject {
  readonly metadata: Metadata;
  readonly spec?: {
    readonly replicas?: number;
    readonly strategy?: { readonly type?: string };
    readonly template?: { readonly metadata?: { readonly labels?: Labels } };
  };
  readonly status?: { readonly desiredNumberScheduled?: number };
}

export interface Owner {
  readonly namespace: string;
  readonly name: string;
  readonly uid: string;
  /** Undefined for a kind that has no scale. */
  readonly scale: number | undefined;
  readonly deleting: boolean;
  /** Of its pod template, while it wants any pods. */
  readonly labels?: Labels | undefined;
  /** The Deployment that stands for this ReplicaSet. */
  readonly deployment?: OwnerRef | undefined;
  readonly recreates?: boolean;
}

export function watchedKindOf({ apiVersion, kind }: OwnerRef): OwnerKind | undefined {
  const builtIn = kind === "ReplicationController" ? apiVersion === "v1" : /^(apps|extensions)\//.test(apiVersion);
  return builtIn ? OWNER_KINDS.find((watched) => watched === kind) : undefined;
}

export function trimOwner(kind: OwnerKind, { metadata, spec, status }: OwnerObject): Owner {
  const scale = kind === "DaemonSet" ? (status?.desiredNumberScheduled ?? 0) : (spec?.replicas ?? 1);
  const controller = kind === "ReplicaSet" ? controllerOf(metadata) : undefined;
  return {
    namespace: metadata.namespace ?? "",
    name: metadata.name,
    uid: metadata.uid,
    scale,
    deleting: Boolean(metadata.deletionTimestamp),
    labels: scale > 0 ? (spec?.template?.metadata?.labels ?? {}) : undefined,
    deployment: controller && watchedKindOf(controller) === "Deployment" ? controller : undefined,
    recreates: spec?.strategy?.type === "Recreate",
  };
}
