// Tells whether a count follows from the cache alone, and from which parts of it.

import type { Freeze } from "../budget/freeze.js";
import { type Pod, standsAlone } from "../budget/pod.js";
import type { Mirrors } from "../cache/mirrors.js";
import { type Owner, watchedKindOf } from "../cache/owner.js";
import type { Census } from "./census.js";
import type { Domains } from "./domains.js";
import type { Place } from "./places.js";
import type { Change } from "./records.js";
import { hasOrdinals, type Workload } from "./workloads.js";

/** What a count turned out to need, beside its selector's pods. */
export interface Basis {
  /** The UIDs of the controllers whose pods it read. */
  readonly controllers: readonly string[];
  /** As it read them. No watch tells when these change. */
  readonly unwatchedOwners: readonly Owner[];
  readonly recordNames: readonly string[];
  /** Set if it read the nodes. */
  readonly nodeRevision: number | undefined;
}

/** What a count has found. */
interface Found {
  readonly listed: readonly Pod[];
  readonly census: Census;
  readonly due: readonly Change[];
  readonly places: readonly Place[];
  readonly error: unknown;
  readonly freeze: Freeze | undefined;
  readonly domains: Domains | undefined;
}

/** A freeze ends, a pod stops being newly Ready, a member is forgotten and a failure passes, all with no change in a mirror. */
function dependsOnTime({ census, due, places, freeze, error, domains }: Found): boolean {
  if (error !== undefined || domains?.error !== undefined || due.length > 0 || freeze !== undefined) return true;
  return (
    census.memberships.some(({ forgettable }) => forgettable.size > 0) ||
    places.some(({ trouble }) => trouble?.secondsLeft)
  );
}

/** Whether a change of its owner would show, in a mirror or in a read of that very owner. */
function hasPlainOwner({ owner, orphans, isHeld }: Workload, mirrors: Mirrors): boolean {
  if (!owner || owner.controller || orphans?.length) return false;
  const kind = watchedKindOf(owner);
  // Of a held owner that we may not read, only the garbage collector's deletes tell that it has gone.
  return kind ? mirrors[kind].get(owner.namespace, owner.name) === owner : !isHeld;
}

/** Undefined if the count has to be made again in any case. */
export function basisOf(found: Found, mirrors: Mirrors): Basis | undefined {
  const workloads = found.census.memberships.map(({ workload }) => workload);
  if (dependsOnTime(found) || !workloads.every((workload) => hasPlainOwner(workload, mirrors))) return undefined;
  if (found.domains?.readsNodes && found.domains.nodeRevision === undefined) return undefined;
  // Only a live read says that an owner is gone.
  const owned = new Set(workloads.flatMap(({ pods }) => [...pods.keys()]));
  if (!found.listed.every((pod) => standsAlone(pod) || owned.has(pod.uid))) return undefined;

  const controllers = workloads.flatMap((each) => [each.ref.uid, ...(hasOrdinals(each) ? [] : each.pools.keys())]);
  return {
    controllers: [...new Set(controllers)],
    unwatchedOwners: [...new Set(workloads.flatMap(({ owner }) => (owner && !watchedKindOf(owner) ? owner : [])))],
    recordNames: found.census.used,
    nodeRevision: found.domains?.nodeRevision,
  };
}
