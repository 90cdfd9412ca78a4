// deletedOwnerPolicy: Hold. A workload is then known by its owner's kind and name, whatever the UID.

import type { Clock } from "../../support/time/clock.js";
import { mapPooled } from "../../support/time/pool.js";
import { DEFAULT_FORGET_SECONDS } from "../budget/budget.js";
import type { Query } from "../budget/counts.js";
import { type OwnerRef, type Pod, standsAlone } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import { keyOfOwner, nameOfOwner, watchedKindOf } from "../cache/owner.js";
import type { OwnerSearch } from "./owner-finder.js";
import type { OwnerRecord } from "./records.js";
import type { Resolved } from "./workloads.js";

const MAX_TIMED_OWNERS = 50_000;

/** Times each deleted owner from when this replica first knew of it, so a restart only holds its members longer. */
export class Departures {
  private readonly clock: Clock;
  private readonly since = new Map<string, number>();

  constructor(clock: Clock) {
    this.clock = clock;
  }

  /** Returns for how many seconds it has been gone. */
  noteGone(namespace: string, ref: OwnerRef): number {
    const key = `${namespace}/${keyOfOwner(ref)}`;
    if (this.since.size > MAX_TIMED_OWNERS) this.since.clear();
    const since = this.since.get(key) ?? this.clock.now();
    this.since.set(key, since);
    return (this.clock.now() - since) / 1_000;
  }

  /** For an owner that a read has found. One that we may not read is always found, and only the garbage collector knows better. */
  isGoneAnyway(namespace: string, ref: OwnerRef): boolean {
    const key = `${namespace}/${keyOfOwner(ref)}`;
    if (watchedKindOf(ref)) this.since.delete(key);
    return this.since.has(key);
  }
}

export interface HoldSources {
  readonly query: Query;
  readonly search: OwnerSearch;
  readonly departures: Departures;
  readonly records: readonly OwnerRecord[];
}

/** The pods that a deleted owner has left running, and that have no owner now. */
function orphansAmong(pods: readonly Pod[], records: readonly OwnerRecord[]): Resolved[] {
  const bare = new Map(pods.filter(standsAlone).map((pod) => [pod.uid, pod]));
  if (bare.size === 0) return [];
  return records.flatMap(({ ref, members }) => {
    const listed = members.flatMap(({ uid }) => bare.get(uid) ?? []);
    return listed.length > 0 ? { ref, owner: undefined, listed, orphans: listed } : [];
  });
}

/** Puts the pods of a deleted owner under whatever has its name now. */
async function withSuccessor(part: Resolved, { query, search, departures, records }: HoldSources): Promise<Resolved> {
  const isGone = part.owner ? departures.isGoneAnyway(query.namespace, part.ref) : !part.error;
  if (!isGone) return part;
  // Once a ReplicaSet has gone, only the record knows whose it was.
  const { ref } = records.find(({ members }) => members.some(({ pool }) => pool === part.ref.uid)) ?? part;
  const gone = { ref, owner: undefined, listed: part.listed, orphans: part.listed, formerRefs: [part.ref] };
  try {
    const owner = await search.successorOf(ref);
    return owner ? { ...gone, ref: owner, owner } : gone;
  } catch (error) {
    return { ...gone, error };
  }
}

/** One entry for each name. Of two owners that a cache shows under one, the larger counts. */
function mergeByName(parts: readonly Resolved[], { query, departures }: HoldSources): Resolved[] {
  const size = ({ owner }: Resolved): number => (owner ? (owner.scale ?? 0) : -1);
  const [first] = parts.toSorted((a, b) => size(b) - size(a));
  if (!first) return [];
  const error = parts.find((part) => part.error)?.error;
  const orphans = parts.flatMap((part) => part.orphans ?? []);
  if (first.owner && orphans.length > 0) reach("a new owner takes over a deleted one's members");
  if (!first.owner && !error) {
    const seconds = Math.min(...parts.map(({ ref }) => departures.noteGone(query.namespace, ref)));
    const isOver = seconds >= (query.forgetting?.afterSeconds ?? DEFAULT_FORGET_SECONDS);
    reach(isOver ? "a deleted owner's members are released" : "a deleted owner's members are held");
    if (isOver) return [];
  }
  const formerRefs = parts.flatMap(({ ref, formerRefs: own = [] }) => [ref, ...own]);
  const listed = parts.flatMap((part) => part.listed);
  return [{ ref: first.ref, owner: error ? undefined : first.owner, error, listed, orphans, formerRefs, isHeld: true }];
}

/** Joins the owners that have had one name, and keeps those that were deleted less than the forgetting time ago. */
export async function holdDeletedOwners(
  resolved: readonly Resolved[],
  pods: readonly Pod[],
  sources: HoldSources,
): Promise<Resolved[]> {
  const succeeded = await mapPooled(resolved, 8, (part) => withSuccessor(part, sources));
  const parts = [...succeeded, ...orphansAmong(pods, sources.records)];
  return [...Map.groupBy(parts, ({ ref }) => nameOfOwner(ref)).values()].flatMap((same) => mergeByName(same, sources));
}
