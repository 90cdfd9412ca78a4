import type { OwnerRef } from "./pod.js";
import type { Labels, Selector } from "./selector.js";
import { RefusalError } from "./verdict.js";

/** The kinds that are watched, because their pod templates tell of pods that do not exist. */
export const OWNER_KINDS = ["Deployment", "ReplicaSet", "StatefulSet", "DaemonSet", "ReplicationController"] as const;
export type OwnerKind = (typeof OWNER_KINDS)[number];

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

/** An owner with the Recreate strategy. */
export interface Recreated {
  readonly kind: string;
  readonly name: string;
  readonly scale: number;
}
