// What a count for display rests on, so that a budget in which nothing has changed is not counted again.

import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import { mapPooled } from "../../support/time/pool.js";
import type { Query } from "../budget/counts.js";
import type { Freeze } from "../budget/freeze.js";
import { wholeSelector } from "../budget/group.js";
import { type Pod, standsAlone } from "../budget/pod.js";
import type { Reservation } from "../budget/reservation.js";
import { closedUntil } from "../budget/windows.js";
import type { Mirror } from "../cache/mirror.js";
import type { Mirrors } from "../cache/mirrors.js";
import type { NodeCache } from "../cache/nodes.js";
import { OWNER_KINDS, type Owner, watchedKindOf } from "../cache/owner.js";
import type { Census } from "./census.js";
import type { Cleanup } from "./cleanup.js";
import type { Domains } from "./domains.js";
import type { OwnerFinder } from "./owner-finder.js";
import type { Place } from "./places.js";
import type { Change, Stored } from "./records.js";
import { hasOrdinals, type Workload } from "./workloads.js";

export const COUNTED_KINDS = ["Pod", "XPodDisruptionBudget", ...OWNER_KINDS, "Lease"] as const;

/** What a count turned out to need, beside its selector's pods. */
export interface Basis {
  /** The UIDs of the controllers whose pods it read. */
  readonly controllers: readonly string[];
  /** As it read them. No watch tells when these change. */
  readonly unwatchedOwners: readonly Owner[];
  readonly recordNames: readonly string[];
  readonly readsNodes: boolean;
}

/** Its lists can be compared by identity, since a mirror replaces an object when it changes. */
export interface Inputs {
  readonly controllers: readonly string[];
  readonly podRevision: number;
  /** The selector's pods, and then each controller's. */
  readonly pods: readonly (readonly Pod[])[];
  readonly others: readonly (readonly unknown[])[];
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
export function basisOf(query: Query, found: Found, mirrors: Mirrors): Basis | undefined {
  // The inputs cover only one namespace.
  if (query.namespaces?.length) return undefined;
  const workloads = found.census.memberships.map(({ workload }) => workload);
  if (dependsOnTime(found) || !workloads.every((workload) => hasPlainOwner(workload, mirrors))) return undefined;
  // Only a live read says that an owner is gone.
  const owned = new Set(workloads.flatMap(({ pods }) => [...pods.keys()]));
  if (!found.listed.every((pod) => standsAlone(pod) || owned.has(pod.uid))) return undefined;

  const controllers = workloads.flatMap((each) => [each.ref.uid, ...(hasOrdinals(each) ? [] : each.pools.keys())]);
  return {
    controllers: [...new Set(controllers)],
    unwatchedOwners: [...new Set(workloads.flatMap(({ owner }) => (owner && !watchedKindOf(owner) ? owner : [])))],
    recordNames: found.census.used,
    readsNodes: found.domains?.readsNodes === true,
  };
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

export interface InputReaderOptions {
  readonly mirrors: Mirrors & { readonly Lease: Mirror<Stored> };
  readonly searchOwners: OwnerFinder;
  readonly nodes: Pick<NodeCache, "revision">;
  readonly cleanup: Pick<Cleanup, "noteAsked">;
  readonly clock: Clock;
}

/** An earlier count for the same query. */
export interface Earlier {
  readonly basis: Basis;
  /** As they were when it began. */
  readonly inputs: Inputs | undefined;
}

export class InputReader {
  private readonly options: InputReaderOptions;

  constructor(options: InputReaderOptions) {
    this.options = options;
  }

  /** Undefined if a count could differ although these are the same. */
  async read(
    query: Query,
    earlier: Earlier,
    reservations: readonly Reservation[],
    deadline: Deadline,
  ): Promise<Inputs | undefined> {
    const { mirrors, nodes, cleanup, clock } = this.options;
    const { namespace, name = "" } = query;
    const { controllers, unwatchedOwners, recordNames, readsNodes } = earlier.basis;
    if (!COUNTED_KINDS.every((kind) => mirrors[kind].isWatched())) return undefined;
    if (unwatchedOwners.length > 0 && !(await this.areUnchanged(namespace, unwatchedOwners, deadline)))
      return undefined;

    const pods = this.podsOf(query, earlier);
    const isCounted = (pod: Pod | undefined): boolean => pod !== undefined && pods.some((each) => each.includes(pod));
    // A reservation settles by the clock.
    if (reservations.some(({ uid, pod, labels }) => !uid || labels || isCounted(mirrors.Pod.get(namespace, pod))))
      return undefined;
    const nodeRevision = readsNodes ? nodes.revision() : "none";
    if (nodeRevision === undefined) return undefined;

    // A record that nobody seems to ask for is deleted.
    for (const recordName of recordNames) cleanup.noteAsked(recordName);
    const budgets = mirrors.XPodDisruptionBudget;
    const others = [
      OWNER_KINDS.map((kind) => mirrors[kind].revision(namespace)),
      [budgets.get(namespace, name), ...budgets.withKey(namespace, wholeSelector(query).key)],
      mirrors.Lease.withKey("", namespace),
      [nodeRevision, closedUntil(query.windows, clock.wallTime())],
    ];
    return { controllers, podRevision: mirrors.Pod.revision(namespace), pods, others };
  }

  private podsOf({ namespace, selector }: Query, { basis: { controllers }, inputs }: Earlier): Inputs["pods"] {
    const { Pod: mirror } = this.options.mirrors;
    if (inputs?.podRevision === mirror.revision(namespace) && isSameList(inputs.controllers, controllers))
      return inputs.pods;
    return [mirror.select(namespace, selector), ...controllers.map((uid) => mirror.withKey(namespace, uid))];
  }

  private async areUnchanged(namespace: string, owners: readonly Owner[], deadline: Deadline): Promise<boolean> {
    const search = this.options.searchOwners(namespace, deadline);
    // The count that follows a failure reports it.
    const current = await mapPooled(owners, 8, (owner) => search.resolve(owner).catch(() => undefined));
    return Bun.deepEquals(current, owners);
  }
}
