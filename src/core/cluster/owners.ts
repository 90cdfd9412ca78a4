import { BoundedMap } from "../../support/bounded-map.js";
import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import { mapPooled } from "../../support/time/pool.js";
import type { LiveReads } from "../cache/live.js";
import type { WatchCache } from "../cache/watch-cache.js";
import type { WatchCaches } from "../cache/watch-caches.js";
import { keyOfWorkload } from "../members/records.js";
import type { OwnerRead, OwnerState, Snapshot } from "../members/snapshot.js";
import type { Workload } from "../members/workload.js";
import { keyOfOwner, OWNER_KINDS, type Owner, type OwnerKind, watchedKindOf } from "../model/owner.js";
import type { OwnerRef } from "../model/pod.js";
import type { CountQuery } from "../model/query.js";
import { EVERYTHING, matches, type Selector } from "../model/selector.js";

/** How long a live read of an owner, such as a custom resource's scale, is used again. */
const REUSE_MS = 5_000;
const MAX_REMEMBERED = 50_000;

/** Whether a count may use this watch cache. */
export type Trust = (cache: Pick<WatchCache<unknown>, "isFresh" | "isWatched">) => boolean;

/** For a verdict. */
export const IF_FRESH: Trust = (cache) => cache.isFresh();
/** For the tracker, so that statuses go on where freshness cannot be checked. */
export const IF_WATCHED: Trust = (cache) => cache.isWatched();

/** Reads owners from the API server. All counts share what it remembers. */
export class OwnerReader {
  private readonly recent: BoundedMap<{ readonly at: number; readonly owner: Owner | undefined }>;
  /** Owners that were seen being deleted. That cannot be undone, so no later read need succeed to tell it. */
  private readonly deleting = new BoundedMap<boolean>(MAX_REMEMBERED);

  constructor(
    readonly caches: WatchCaches,
    readonly live: Pick<LiveReads, "owner" | "owners">,
    readonly clock: Clock,
  ) {
    this.recent = new BoundedMap(MAX_REMEMBERED, { clock, ms: REUSE_MS });
  }

  /** `at` is when the owner was known to be current. */
  async read(
    namespace: string,
    ref: OwnerRef,
    deadline: Deadline,
    mustBeLive = false,
  ): Promise<{ at: number; owner: Owner | undefined }> {
    const key = `${namespace}/${keyOfOwner(ref)}`;
    const at = this.clock.now();
    const earlier = this.deleting.get(key) ? { at, owner: undefined } : this.recent.get(key);
    if (earlier && !mustBeLive && at - earlier.at <= REUSE_MS) return earlier;

    const owner = await this.live.owner(namespace, ref, deadline);
    if (owner?.uid === ref.uid && owner.deleting) this.deleting.set(key, true);
    else this.deleting.delete(key);
    return this.recent.set(key, { at, owner });
  }

  /** False too if one of them cannot be read. The count that follows reports that. */
  async areUnchanged(namespace: string, reads: readonly OwnerRead[], deadline: Deadline): Promise<boolean> {
    const isUnchanged = async ({ ref, owner }: OwnerRead): Promise<boolean> =>
      Bun.deepEquals((await this.read(namespace, ref, deadline)).owner, owner);
    return !(await mapPooled(reads, 8, (read) => isUnchanged(read).catch(() => false))).includes(false);
  }
}

/** The lookups of one count. Each throws rather than guess. */
export class OwnerSearch {
  /** When the oldest view that it has used was known to be current. */
  asOf: number;
  readonly liveReads: OwnerRead[] = [];
  /** All the owners that it has found live. */
  private readonly found = new Map<string, Owner>();
  /** The kinds whose caches `asOf` has taken in. A cache only ever gets newer. */
  private readonly trusted = new Set<OwnerKind>();
  private readonly lists = new Map<OwnerKind, Promise<Owner[]>>();

  /** Without `trust`, it uses no watch cache and no earlier read. */
  constructor(
    private readonly reader: OwnerReader,
    private readonly namespace: string,
    private readonly trust: Trust | undefined,
    private readonly deadline: Deadline,
  ) {
    this.asOf = reader.clock.now();
  }

  /** The owner that stands for `ref`'s pods. Undefined if it is gone or being deleted. */
  async resolve(ref: OwnerRef): Promise<Owner | undefined> {
    return await this.topOf(await this.find(ref));
  }

  /** Another owner that has the kind and the name of `ref`, resolved likewise. */
  async successorOf(ref: OwnerRef): Promise<Owner | undefined> {
    // An owner that we may not read comes back with the UID that we asked for.
    const owner = this.cached(ref) ?? (await this.read({ ...ref, uid: "" })).owner;
    return owner?.uid && owner.uid !== ref.uid ? await this.topOf(owner) : undefined;
  }

  /** The owners, resolved likewise, whose pod template matches. */
  async byTemplate(selector: Selector): Promise<Owner[]> {
    const kinds = OWNER_KINDS.map(
      (kind) => this.cacheOf(kind)?.select(this.namespace, selector) ?? this.listLive(kind, selector),
    );
    const tops = await Promise.all((await Promise.all(kinds)).flat().map((owner) => this.topOf(owner)));
    return tops.filter((owner) => owner !== undefined);
  }

  /** The ReplicaSets that the owner stands for. */
  async replicaSetsOf(owner: Owner | undefined): Promise<Owner[]> {
    if (owner?.scale === undefined || (watchedKindOf(owner) ?? "Deployment") !== "Deployment") {
      return [];
    }
    const listed =
      this.cacheOf("ReplicaSet")?.withKey(this.namespace, owner.uid) ?? (await this.listLive("ReplicaSet", EVERYTHING));
    const all = new Map([...listed, ...this.found.values()].map((set) => [set.uid, set]));
    return [...all.values()].filter(({ controller, deleting }) => controller?.uid === owner.uid && !deleting);
  }

  /** A ReplicaSet's controller stands for it if it has a scale, as a Deployment does. */
  private async topOf(owner: Owner | undefined): Promise<Owner | undefined> {
    if (!owner || owner.deleting) return undefined;
    if (!owner.controller) return owner;
    const controller = await this.find(owner.controller);
    if (!controller || controller.deleting) return undefined;
    return controller.scale === undefined ? owner : controller;
  }

  private async find(ref: OwnerRef): Promise<Owner | undefined> {
    const known = (this.found.size > 0 && this.found.get(keyOfOwner(ref))) || this.cached(ref);
    if (known?.uid === ref.uid) return known;
    // Missing from the cache does not mean gone: its watch may be behind that of the pods.
    const { at, owner } = await this.read(ref);
    this.asOf = Math.min(this.asOf, at);
    if (owner?.uid !== ref.uid) return undefined;
    this.found.set(keyOfOwner(ref), owner);
    return owner;
  }

  private async read(ref: OwnerRef): ReturnType<OwnerReader["read"]> {
    const read = await this.reader.read(this.namespace, ref, this.deadline, !this.trust);
    this.liveReads.push({ ref, owner: read.owner });
    return read;
  }

  private async listLive(kind: OwnerKind, selector: Selector): Promise<Owner[]> {
    const list = (): Promise<Owner[]> => this.reader.live.owners(this.namespace, kind, this.deadline);
    const owners = await this.lists.getOrInsertComputed(kind, list);
    for (const owner of owners) this.found.set(keyOfOwner(owner), owner);
    return owners.filter(({ labels }) => labels && matches(selector, labels));
  }

  private cached(ref: OwnerRef): Owner | undefined {
    const kind = watchedKindOf(ref);
    return kind && this.cacheOf(kind)?.get(this.namespace, ref.name);
  }

  private cacheOf(kind: OwnerKind): WatchCache<Owner> | undefined {
    const { caches, clock } = this.reader;
    if (this.trusted.has(kind)) return caches[kind];
    if (!this.trust?.(caches[kind])) return undefined;
    this.trusted.add(kind);
    this.asOf = Math.min(this.asOf, clock.now() - caches[kind].age());
    return caches[kind];
  }
}

/** Times absent members and deleted owners from when this replica first saw them so. A restart only makes them last longer. */
export class Timers {
  private readonly absentSince = new BoundedMap<ReadonlyMap<string, number>>(MAX_REMEMBERED);
  private readonly goneSince = new BoundedMap<number>(MAX_REMEMBERED);

  constructor(private readonly clock: Clock) {}

  absencesUnder(
    { namespace, retainsDeletedOwners }: CountQuery,
    owners: readonly OwnerState[],
  ): Snapshot["absentSince"] {
    const absences = new Map<string, ReadonlyMap<string, number>>();
    for (const { ref } of this.absentSince.size() > 0 ? owners : []) {
      for (const key of [false, true].map((isBeside) => keyOfWorkload(ref, retainsDeletedOwners, isBeside))) {
        const since = this.absentSince.get(`${namespace}/${key}`);
        if (since) absences.set(key, since);
      }
    }
    return absences;
  }

  /** Starts the time of each member that is newly absent, and ends that of each one that is back. */
  noteAbsences(namespace: string, workloads: readonly Workload[]): void {
    for (const { key: own, forgettable } of workloads) {
      const key = `${namespace}/${own}`;
      const earlier = this.absentSince.get(key);
      const since = [...forgettable].map((uid) => [uid, earlier?.get(uid) ?? this.clock.now()] as const);
      if (since.length > 0) this.absentSince.set(key, new Map(since));
      else this.absentSince.delete(key);
    }
  }

  /** Returns when this very owner, with its UID, was first known to have gone. */
  noteGone(namespace: string, ref: OwnerRef): number {
    return this.goneSince.getOrInsertComputed(`${namespace}/${keyOfOwner(ref)}`, () => this.clock.now());
  }

  /** For an owner that a read has found. One that we may not read is always found, and only the garbage collector knows better. */
  isGoneAnyway(namespace: string, ref: OwnerRef): boolean {
    const key = `${namespace}/${keyOfOwner(ref)}`;
    if (watchedKindOf(ref)) this.goneSince.delete(key);
    return this.goneSince.get(key) !== undefined;
  }
}
