import { mapPooled } from "../../support/time/pool.js";
import type { NextSlice } from "../../support/time/slices.js";
import { isFinished, isJob, type OwnerRef, type Pod, standsAlone } from "../budget/pod.js";
import { type Labels, matches } from "../budget/selector.js";
import { RefusalError } from "../budget/verdict.js";
import { KindNotServed, keyOfOwner, type Owner, watchedKindOf } from "../cache/owner.js";
import type { OwnerSearch } from "./owner-finder.js";
import type { PodView } from "./pod-view.js";

/** A StatefulSet's further ordinals are counted, and not named. */
const MAX_ORDINALS = 10_000;
const POD_INDEX = "apps.kubernetes.io/pod-index";
const POD_NAME = "statefulset.kubernetes.io/pod-name";
export const INDEX_KEYS: readonly string[] = [POD_INDEX, POD_NAME];

/** The pods that an owner's scale counts are one workload, and those that it does not count are another. */
export interface WorkloadRef {
  readonly ref: OwnerRef;
  readonly isBesideScale?: boolean | undefined;
  /** It is counted under `deletedOwnerPolicy: Hold`, and so lasts from one owner of its name to the next. */
  readonly isHeld?: boolean | undefined;
}

/** A part of a workload that has its own number: a ReplicaSet, or one ordinal of a StatefulSet. */
export interface Pool {
  readonly wants: number;
  /** All that it wants is expected, even beyond the scale. Only the newest ReplicaSet grows, and is not settled. */
  readonly isSettled: boolean;
  readonly template: Labels | undefined;
}

export interface Workload extends WorkloadRef {
  /** Undefined if it is gone, is being deleted or cannot be read. */
  readonly owner: Owner | undefined;
  /** Why it cannot be read. */
  readonly error?: unknown;
  readonly scale: number | undefined;
  readonly pools: ReadonlyMap<string, Pool>;
  /** All its pods, selected or not, by UID. */
  readonly pods: ReadonlyMap<string, Pod>;
  /** Those whose own owner has been deleted. */
  readonly orphans?: readonly Pod[] | undefined;
}

export interface Resolved extends Pick<Workload, "ref" | "owner" | "error" | "isHeld" | "orphans"> {
  readonly listed: readonly Pod[];
  /** Deleted owners whose pods are now this one's. */
  readonly formerRefs?: readonly OwnerRef[];
}

export interface WorkloadSources {
  readonly view: PodView;
  readonly search: OwnerSearch;
  /** Set for a count in the background, which lets go of the thread between owners. */
  readonly nextSlice?: NextSlice | undefined;
}

export const hasOrdinals = ({ ref }: WorkloadRef): boolean => watchedKindOf(ref) === "StatefulSet";

/** A kind that is not served hides an owner from the garbage collector too, so it is counted as one with no scale. */
export const isUnreadable = ({ error }: Workload): boolean => error !== undefined && !(error instanceof KindNotServed);

/**
 * A read that failed may have hidden that the owner is being deleted, and its pods with it. A right that we lack
 * hides nothing more than usual: the chart grants none that shows this of a custom resource.
 */
export function mayBeDeleted(workload: Workload): boolean {
  return (
    isUnreadable(workload) && !(workload.error instanceof RefusalError && workload.error.reason === "MissingPermission")
  );
}

export function poolOf(workload: Workload, pod: Pod): string | undefined {
  if (hasOrdinals(workload)) return pod.name;
  return pod.owner?.uid === workload.ref.uid ? undefined : pod.owner?.uid;
}

/** The labels that the next pod of this pool would be given. */
export function labelsOfNextPod(workload: Workload, pool: string): Labels {
  const template = workload.pools.get(pool)?.template ?? {};
  if (!hasOrdinals(workload)) return template;
  return { ...template, [POD_NAME]: pool, [POD_INDEX]: pool.slice(workload.ref.name.length + 1) };
}

export function templatesOf({ ref, owner, scale, pools }: Workload): Labels[] {
  if (scale === undefined) return [];
  // A StatefulSet's ordinals all have its own template.
  const ofPools = hasOrdinals({ ref }) ? [] : Array.from(pools.values(), ({ template }) => template);
  return [...new Set([owner?.labels, ...ofPools])].filter((template) => template !== undefined);
}

function poolsOf(owner: Owner, sets: readonly Owner[]): Map<string, Pool> {
  if (hasOrdinals({ ref: owner })) {
    const pool = { wants: 1, isSettled: true, template: owner.labels };
    const pools = new Map<string, Pool>();
    const count = Math.min(owner.scale ?? 0, MAX_ORDINALS);
    for (let index = 0; index < count; index++) pools.set(`${owner.name}-${(owner.firstOrdinal ?? 0) + index}`, pool);
    return pools;
  }
  const newest = Math.max(...sets.map(({ revision = 0 }) => revision));
  return new Map(
    sets.map(({ uid, scale = 0, revision = 0, labels }) => [
      uid,
      { wants: scale, isSettled: revision < newest, template: labels },
    ]),
  );
}

function isBesideScale(owner: Owner, sets: readonly Owner[], pod: Pod): boolean {
  if (owner.scale === undefined || pod.owner?.uid !== owner.uid) return false;
  if (watchedKindOf(owner) === "Deployment" || sets.length > 0) return true;
  return owner.scaleSelector !== undefined && !matches(owner.scaleSelector, pod.labels);
}

function byUid(pods: readonly Pod[]): Map<string, Pod> {
  const map = new Map<string, Pod>();
  for (const pod of pods) map.set(pod.uid, pod);
  return map;
}

function workloadsOf(view: PodView, resolved: Resolved, sets: readonly Owner[]): Workload[] {
  const { ref, owner, error, listed, isHeld, orphans, formerRefs = [] } = resolved;
  const unscaled = { ref, owner, error, isHeld, orphans, scale: undefined, pools: new Map() };
  const pods = listed.concat(...[ref, ...sets, ...formerRefs].map(view.othersOf));
  if (owner?.scale === undefined) return [{ ...unscaled, pods: byUid(pods) }];

  const split = Map.groupBy(pods, (pod) => isBesideScale(owner, sets, pod));
  return [
    { ...unscaled, scale: owner.scale, pools: poolsOf(owner, sets), pods: byUid(split.get(false) ?? []) },
    { ...unscaled, isBesideScale: true, pods: byUid(split.get(true) ?? []) },
  ];
}

/** A finished pod tells of a loss only under an owner that we have no other way to find. */
function tellsOfOwner(pod: Pod, ref: OwnerRef): boolean {
  return !isFinished(pod) || (pod.phase === "Failed" && !isJob(ref) && !watchedKindOf(ref));
}

/** The owners of the listed pods, and the `known` ones. A failure to read an owner stays with it. */
export async function resolveOwners(
  { search, view, nextSlice }: WorkloadSources,
  known: readonly OwnerRef[],
): Promise<Resolved[]> {
  const named = new Map(known.map((ref) => [keyOfOwner(ref), { ref, listed: [] as Pod[], matters: true }]));
  // Siblings in the cache share one reference, which spares a large workload a key for each pod.
  for (const [ref, pods] of Map.groupBy(view.listed, (pod) => (standsAlone(pod) ? undefined : pod.owner))) {
    if (!ref) continue;
    const entry = named.get(keyOfOwner(ref)) ?? { ref, listed: [], matters: false };
    for (const pod of pods) entry.listed.push(pod);
    entry.matters ||= pods.some((pod) => tellsOfOwner(pod, ref));
    named.set(keyOfOwner(ref), entry);
  }
  const wanted = [...named.values()].filter(({ matters }) => matters);
  const resolved = await mapPooled(wanted, 8, async ({ ref, listed }) => {
    await nextSlice?.();
    return await search.resolve(ref).then(
      (owner): Resolved => ({ ref: owner ?? ref, owner, listed }),
      (error): Resolved => ({ ref, owner: undefined, error, listed }),
    );
  });
  // The ReplicaSets of one Deployment become one workload.
  return [...Map.groupBy(resolved, ({ ref }) => keyOfOwner(ref)).values()].flatMap((parts) =>
    parts[0] ? { ...parts[0], listed: parts.flatMap(({ listed }) => listed) } : [],
  );
}

export async function findWorkloads(
  { search, view, nextSlice }: WorkloadSources,
  owners: readonly Resolved[],
): Promise<Workload[]> {
  const workloads = await mapPooled(owners, 8, async (each) => {
    await nextSlice?.();
    return await search.replicaSetsOf(each.owner).then(
      (sets) => workloadsOf(view, each, sets),
      (error) => workloadsOf(view, { ...each, owner: undefined, error }, []),
    );
  });
  return workloads.flat();
}
