// What a count for display rests on, so that a budget in which nothing has changed is not counted again.

import type { Query } from "../budget/counts.js";
import type { Freeze } from "../budget/freeze.js";
import { wholeSelector } from "../budget/group.js";
import { type Pod, standsAlone } from "../budget/pod.js";
import type { Reservation } from "../budget/reservation.js";
import type { Mirror } from "../cache/mirror.js";
import type { Mirrors } from "../cache/mirrors.js";
import { OWNER_KINDS, watchedKindOf } from "../cache/owner.js";
import type { Census } from "./census.js";
import type { Place } from "./places.js";
import type { Change, Stored } from "./records.js";
import { hasOrdinals, type Workload } from "./workloads.js";

/** Its lists can be compared by identity, since a mirror replaces an object when it changes. */
export interface Inputs {
  readonly controllers: readonly string[];
  readonly podRevision: number;
  /** The selector's pods, and then each controller's. */
  readonly pods: readonly (readonly Pod[])[];
  readonly others: readonly (readonly unknown[])[];
}

export type CountedMirrors = Mirrors & { readonly Lease: Mirror<Stored> };

export const COUNTED_KINDS = ["Pod", "XPodDisruptionBudget", ...OWNER_KINDS, "Lease"] as const;

/** What a count has found. */
interface Found {
  readonly listed: readonly Pod[];
  readonly census: Census;
  readonly due: readonly Change[];
  readonly places: readonly Place[];
  readonly error: unknown;
  readonly freeze: Freeze | undefined;
}

/** A freeze ends, a pod stops being newly Ready, and a remembered member is forgotten, all with no change in a mirror. */
function dependsOnTime({ census, due, places, freeze }: Found): boolean {
  const usesRecords = census.used.length > 0 || due.length > 0;
  return usesRecords || freeze !== undefined || places.some(({ trouble }) => trouble?.secondsLeft);
}

/**
 * The UIDs of the controllers whose pods a count has read. Undefined unless the mirrors alone have settled it, since no
 * watch tells when a custom resource changes.
 */
export function steadyControllers(found: Found, mirrors: Mirrors, namespace: string): string[] | undefined {
  const isMirrored = ({ owner }: Workload): boolean => {
    const kind = owner && !owner.controller && watchedKindOf(owner);
    return Boolean(kind && mirrors[kind].get(namespace, owner.name) === owner);
  };
  const workloads = found.census.memberships.map(({ workload }) => workload);
  // Only a live read says that an owner is gone.
  const hasItsOwner = (pod: Pod): boolean => standsAlone(pod) || workloads.some(({ pods }) => pods.has(pod.uid));
  if (!found.listed.every(hasItsOwner)) return undefined;
  if (found.error !== undefined || dependsOnTime(found) || !workloads.every(isMirrored)) return undefined;
  return [...new Set(workloads.flatMap((each) => [each.ref.uid, ...(hasOrdinals(each) ? [] : each.pools.keys())]))];
}

/** Undefined if a count could differ although no mirror has changed. `earlier` must be for the same query. */
export function inputsOf(
  mirrors: CountedMirrors,
  query: Query,
  controllers: readonly string[],
  reservations: readonly Reservation[],
  earlier: Inputs | undefined,
): Inputs | undefined {
  const { namespace, selector, name = "" } = query;
  const readsMore = query.windows?.length || query.namespaces?.length || query.topologyKey || query.holdsDeletedOwners;
  if (readsMore || !COUNTED_KINDS.every((kind) => mirrors[kind].isWatched())) return undefined;

  const podRevision = mirrors.Pod.revision(namespace);
  const pods =
    earlier?.podRevision === podRevision && isSameList(earlier.controllers, controllers)
      ? earlier.pods
      : [mirrors.Pod.select(namespace, selector), ...controllers.map((uid) => mirrors.Pod.withKey(namespace, uid))];
  const isCounted = (pod: Pod | undefined): boolean => pod !== undefined && pods.some((each) => each.includes(pod));
  // A reservation settles by the clock.
  if (reservations.some(({ uid, pod, labels }) => !uid || labels || isCounted(mirrors.Pod.get(namespace, pod))))
    return undefined;

  const budgets = mirrors.XPodDisruptionBudget;
  const others = [
    OWNER_KINDS.map((kind) => mirrors[kind].revision(namespace)),
    [budgets.get(namespace, name), ...budgets.withKey(namespace, wholeSelector(query).key)],
    mirrors.Lease.withKey("", namespace),
  ];
  return { controllers, podRevision, pods, others };
}

function isSameList(a: readonly unknown[], b: readonly unknown[] = []): boolean {
  return a === b || (a.length === b.length && a.every((value, index) => value === b[index]));
}

export function areSameInputs(a: Inputs, b: Inputs): boolean {
  return (
    isSameList(a.controllers, b.controllers) &&
    a.pods.every((list, index) => isSameList(list, b.pods[index])) &&
    a.others.every((list, index) => isSameList(list, b.others[index]))
  );
}
