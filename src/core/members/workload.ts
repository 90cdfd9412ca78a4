import { KindNotServed, type Owner, watchedKindOf } from "../model/owner.js";
import type { Pod } from "../model/pod.js";
import { agreeOn, type Labels, matches } from "../model/selector.js";
import { RefusalError } from "../model/verdict.js";
import { keyOfWorkload, type Member, type OwnerRecord } from "./records.js";
import type { OwnerState } from "./snapshot.js";

/** A StatefulSet's further ordinals are counted, and not named. */
const MAX_ORDINALS = 10_000;
const POD_INDEX = "apps.kubernetes.io/pod-index";
const POD_NAME = "statefulset.kubernetes.io/pod-name";
export const INDEX_KEYS: readonly string[] = [POD_INDEX, POD_NAME];
const NO_POOLS: ReadonlyMap<string, Pool> = new Map();

/** A ReplicaSet, or one ordinal of a StatefulSet: a part of a workload that has a number of its own. */
export interface Pool {
  readonly wants: number;
  /** All that it wants is expected, even beyond the scale. That is so for an ordinal, and for an old ReplicaSet. */
  readonly isFixed: boolean;
  readonly template: Labels | undefined;
}

/** The pods that an owner's scale counts are one workload, and those that it does not count are another. */
export interface OwnedPods extends Pick<OwnerState, "ref" | "owner" | "error" | "orphans" | "goneSince"> {
  readonly key: string;
  readonly isBesideScale: boolean;
  readonly scale: number | undefined;
  readonly pools: ReadonlyMap<string, Pool>;
  /** Selected or not, by UID. */
  readonly pods: ReadonlyMap<string, Pod>;
}

export interface Workload extends OwnedPods {
  /** Those that the requesting budget expects. */
  readonly members: Members;
  /** The UIDs of those that only memory expects. */
  readonly forgettable: ReadonlySet<string>;
  /** What should be stored. Undefined if all of it can be worked out. */
  readonly record: OwnerRecord | undefined;
  /** Until a member is next due to be forgotten. */
  readonly forgetsInMs: number;
}

/** A workload's members, and how many each of its pools has. */
export class Members {
  /** How many pods are expected. A fixed pool adds all that it wants, filled or not. */
  total = 0;
  private readonly byUid = new Map<string, Member>();
  private readonly filled = new Map<string | undefined, number>();

  /** Beyond `limit`, a member ends with its pod. It is undefined without a scale. */
  constructor(
    private readonly pools: ReadonlyMap<string | undefined, Pool>,
    readonly limit: number | undefined,
    members: Iterable<Member>,
  ) {
    for (const { wants, isFixed } of pools.values()) {
      if (isFixed) this.total += wants;
    }
    for (const member of members) this.put(member);
  }

  get(uid: string): Member | undefined {
    return this.byUid.get(uid);
  }

  values(): IteratorObject<Member> {
    return this.byUid.values();
  }

  /** Adds the member, or replaces the one with its UID. That must be in the same pool. */
  put(member: Member): void {
    const { uid, pool } = member;
    if (!this.byUid.has(uid)) {
      if (this.unfilled(pool) === 0) this.total++;
      this.filled.set(pool, (this.filled.get(pool) ?? 0) + 1);
    }
    this.byUid.set(uid, member);
  }

  remove({ uid, pool }: Member): void {
    if (!this.byUid.delete(uid)) return;
    this.filled.set(pool, (this.filled.get(pool) ?? 0) - 1);
    if (this.unfilled(pool) === 0) this.total--;
  }

  /** How many of the pool's members it does not want. Nothing wants a member that is in no pool. */
  unwanted(pool: string | undefined): number {
    return (this.filled.get(pool) ?? 0) - (this.pools.get(pool)?.wants ?? 0);
  }

  /** How many pods a fixed pool wants beyond its members. */
  unfilled(pool: string | undefined): number {
    return this.pools.get(pool)?.isFixed ? Math.max(0, -this.unwanted(pool)) : 0;
  }

  /** How many members are beyond the limit. */
  surplus(): number {
    return this.total - (this.limit ?? this.total);
  }

  /** How many of the pool's members would end with their pods. */
  surplusIn(pool: string | undefined): number {
    return Math.min(this.surplus(), this.unwanted(pool));
  }
}

export const hasOrdinals = ({ ref }: Pick<OwnedPods, "ref">): boolean => watchedKindOf(ref) === "StatefulSet";

/** A kind that is not served hides an owner from the garbage collector too, so it is counted as one with no scale. */
export const isUnreadable = ({ error }: OwnedPods): boolean => error !== undefined && !(error instanceof KindNotServed);

/**
 * A read that failed may have hidden that the owner is being deleted, and its pods with it. A right that we lack
 * hides nothing more than usual: the chart grants none that shows this of a custom resource.
 */
export function mayBeDeleted(workload: OwnedPods): boolean {
  return (
    isUnreadable(workload) && !(workload.error instanceof RefusalError && workload.error.reason === "MissingPermission")
  );
}

export function poolOf(workload: OwnedPods, pod: Pod): string | undefined {
  if (hasOrdinals(workload)) return pod.name;
  return pod.owner?.uid === workload.ref.uid ? undefined : pod.owner?.uid;
}

/** The labels that the next pod of this pool would be given. */
export function labelsOfNextPod(workload: OwnedPods, pool: string): Labels {
  const template = workload.pools.get(pool)?.template ?? {};
  if (!hasOrdinals(workload)) return template;
  return { ...template, [POD_NAME]: pool, [POD_INDEX]: pool.slice(workload.ref.name.length + 1) };
}

export function templatesOf({ ref, owner, scale, pools }: OwnedPods): Labels[] {
  if (scale === undefined) return [];
  // A StatefulSet's ordinals all have its own template.
  if (hasOrdinals({ ref })) return owner?.labels ? [owner.labels] : [];
  const ofPools = Array.from(pools.values(), ({ template }) => template);
  return [...new Set([owner?.labels, ...ofPools])].filter((template) => template !== undefined);
}

/** Whether the workload's templates tell the labels of all its members, as far as these keys go. */
export function followsTemplate(workload: OwnedPods, members: readonly Member[], keys: readonly string[]): boolean {
  const [first, ...others] = templatesOf(workload);
  const read = hasOrdinals(workload) ? keys.filter((key) => !INDEX_KEYS.includes(key)) : keys;
  if (!first || !others.every((template) => agreeOn(read, first, template))) return false;
  return members.every(({ labels, ownLabels }) => !ownLabels && agreeOn(read, first, labels));
}

function poolsOf(owner: Owner, sets: readonly Owner[]): Map<string, Pool> {
  if (hasOrdinals({ ref: owner })) {
    const pool = { wants: 1, isFixed: true, template: owner.labels };
    const pools = new Map<string, Pool>();
    const count = Math.min(owner.scale ?? 0, MAX_ORDINALS);
    for (let index = 0; index < count; index++) {
      pools.set(`${owner.name}-${(owner.firstOrdinal ?? 0) + index}`, pool);
    }
    return pools;
  }
  const newest = Math.max(...sets.map(({ revision = 0 }) => revision));
  return new Map(
    sets.map(({ uid, scale = 0, revision = 0, labels }) => [
      uid,
      { wants: scale, isFixed: revision < newest, template: labels },
    ]),
  );
}

function isBesideScale(owner: Owner, sets: readonly Owner[], pod: Pod): boolean {
  if (owner.scale === undefined || pod.owner?.uid !== owner.uid) return false;
  if (watchedKindOf(owner) === "Deployment" || sets.length > 0) return true;
  return owner.scaleSelector !== undefined && !matches(owner.scaleSelector, pod.labels);
}

/** The one or two workloads of an owner. With no pod beside its scale, it has a second only if one `mayBeRemembered`. */
export function splitByScale(state: OwnerState, isRetained: boolean, mayBeRemembered: boolean): OwnedPods[] {
  const { ref, owner, error, orphans, goneSince, replicaSets } = state;
  const counted = new Map<string, Pod>();
  const beside = new Map<string, Pod>();
  for (const pod of state.pods) {
    (owner && isBesideScale(owner, replicaSets, pod) ? beside : counted).set(pod.uid, pod);
  }

  const withoutScale = (pods: Map<string, Pod>, isBesideScale: boolean): OwnedPods => {
    const key = keyOfWorkload(ref, isRetained, isBesideScale);
    return { key, ref, owner, error, orphans, goneSince, isBesideScale, scale: undefined, pools: NO_POOLS, pods };
  };
  if (owner?.scale === undefined) return [withoutScale(counted, false)];
  const scaled = { ...withoutScale(counted, false), scale: owner.scale, pools: poolsOf(owner, replicaSets) };
  return beside.size > 0 || mayBeRemembered ? [scaled, withoutScale(beside, true)] : [scaled];
}
