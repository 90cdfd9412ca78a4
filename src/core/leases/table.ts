import { BoundedMap } from "../../support/bounded-map.js";
import { messageOf, pauseAfter } from "../../support/errors.js";
import { reach } from "../../support/telemetry/rare-branches.js";
import { sleep } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { LiveReads } from "../cache/live.js";
import type { Store, Stored } from "../cache/store.js";
import type { Sink } from "../cache/watch-cache.js";
import { MAX_VIEW_AGE_MS } from "../cache/watch-caches.js";
import type { Scope } from "../model/group.js";
import type { Reservation, Reservations } from "../model/reservation.js";
import type { Runtime } from "../model/runtime.js";
import { digestOf, type Selector } from "../model/selector.js";
import { RefusalError } from "../model/verdict.js";
import {
  type Addition,
  entryForUncounted,
  type NewLock,
  type Situation,
  withAddition,
  withLock,
  withoutLock,
  withUncounted,
} from "./edits.js";
import {
  type Entries,
  type Entry,
  isEmpty,
  isLock,
  LOCK_DECIDED_MS,
  LOCK_MS,
  type Lock,
  RESERVATION_DECIDED_MS,
  type TableLease,
} from "./entries.js";
import { Expiry } from "./expiry.js";
import { LeaseCache } from "./lease-cache.js";
import { createTiming, type Timing } from "./timing.js";
import { LeaseWriter } from "./writer.js";

export const MAX_LOCKS_PER_PEER = 1_000;
const WITHDRAW_TRIES = 40;
const MAX_OWN_ENTRIES = 100_000;

export interface ActiveLock extends Lock {
  readonly remainingMs: number;
  /** Its holder is past the point of stepping back, so it will last. */
  readonly isDecided: boolean;
}

/** A namespace's reservations, and the lock on one selector, at one moment. */
export interface View extends Reservations {
  readonly lock: ActiveLock | undefined;
  /** It has everything that any replica had stored at this reading of our clock. */
  readonly confirmedAt: number;
}

export const EMPTY_VIEW: View = {
  lock: undefined,
  reservations: [],
  undecided: new Set(),
  confirmedAt: Number.NEGATIVE_INFINITY,
};

export interface Grant {
  readonly granted: boolean;
  /** The table as the request found it. */
  readonly view: View;
}

export interface LeaseTableOptions extends Pick<Runtime, "clock" | "onError"> {
  readonly store: Store<TableLease>;
  readonly live: Pick<LiveReads, "pod">;
  readonly collectionBoundMs: number;
  /** The store lost its content at start, so the table must first wait out what it may have held. */
  readonly forgetful: boolean;
}

/** Is told of a reservation that has come or gone. Without one, any of the namespace's may have. */
type ReservationListener = (namespace: string, reservation: Reservation | undefined) => void;

/** The parts that keep one namespace's Lease. */
interface Partition {
  readonly cache: LeaseCache;
  readonly writer: LeaseWriter;
  readonly expiry: Expiry;
  /** The reservations that the listener knows of. */
  reported: readonly Reservation[];
}

/** The locks and reservations of one cluster, shared by its replicas through a store. */
export class LeaseTable {
  private readonly timing: Timing;
  private readonly warmAt: number;
  /** By namespace. Each is made on first use, and dropped when it is vacant. */
  private readonly partitions = new Map<string, Partition>();
  /** By id, for the entries that this replica has made lately: whether they are there to stay. */
  private readonly areDecided: BoundedMap<boolean>;
  /** The locks that peers have asked for, and that are not stored yet. */
  private readonly locksUnderWay = new Set<NewLock>();
  private listener: ReservationListener | undefined;
  private isStopped = false;

  /** Takes the events of a watch on the store. No verdict trusts it, but it starts each entry's ageing early. */
  readonly sink: Sink<Stored<TableLease>> = {
    put: (stored) => this.partitionOf(stored.value.namespace).cache.observeWrite(stored),
    remove: (_home, _name, last) => last && this.partitionOf(last.value.namespace).cache.observeDeletion(last),
    reload: () => {
      const listed = new Set<string>();
      const add = (stored: Stored<TableLease>): void => {
        listed.add(stored.value.namespace);
        this.sink.put(stored);
      };
      return { add, commit: () => this.readAllBut(listed) };
    },
    markFresh: () => undefined,
  };

  constructor(private readonly options: LeaseTableOptions) {
    const { clock, collectionBoundMs, forgetful } = options;
    // An attempt that has taken longer approves nothing.
    this.areDecided = new BoundedMap(MAX_OWN_ENTRIES, { clock, ms: MAX_VIEW_AGE_MS });
    this.timing = createTiming(collectionBoundMs);
    this.warmAt = clock.now() + (forgetful ? this.timing.recoveryMs : 0);
  }

  /** Reflects everything that any replica had stored when it was called. */
  async read(scope: Scope, deadline: Deadline): Promise<View> {
    return (await this.request(scope, deadline, ({ entries }) => entries)).view;
  }

  /** What this replica last saw, without a call. No approval may rest on it. */
  peek({ namespace, selector }: Scope): View {
    if (!this.partitions.has(namespace) && this.options.clock.now() >= this.warmAt) return EMPTY_VIEW;
    const { cache } = this.partitionOf(namespace);
    cache.throwIfIncomplete();
    return this.viewOf(selector, cache.entries(), cache);
  }

  reserve(scope: Scope, addition: Addition, deadline: Deadline): Promise<Grant> {
    for (const { id } of addition.reservations) this.areDecided.set(id, false);
    return this.request(scope, deadline, (situation) => withAddition(situation, addition));
  }

  /**
   * Reserves whatever the locks say, and even beside unreadable content. If that fails, this replica still counts the
   * reservation, and stores it as soon as it can.
   */
  async reserveUncounted({ namespace, selector }: Scope, reservation: Reservation, deadline: Deadline): Promise<void> {
    this.markDecided(reservation.id);
    try {
      await this.partitionOf(namespace).writer.add((all) => withUncounted(all, reservation, selector), deadline.signal);
    } catch (error) {
      reach("a reservation is stored after its pod was let go");
      const { cache } = this.partitionOf(namespace);
      cache.addUnsaved(entryForUncounted(cache.entries(), reservation, selector));
      throw error;
    }
  }

  /** Notes that an entry of ours is there to stay, so that concurrent requests need not wait for it to go. */
  markDecided(id: string): void {
    this.areDecided.set(id, true);
  }

  /** Removes entries of ours by id, trying until the store is back or they are about to expire. */
  async withdraw(namespace: string, ids: readonly string[]): Promise<void> {
    for (let tries = 0; tries < WITHDRAW_TRIES && !this.isStopped; tries++) {
      try {
        return await this.partitionOf(namespace).writer.end(({ id }) => ids.includes(id));
      } catch (error) {
        await sleep(this.options.clock, pauseAfter(error, 500));
      }
    }
    this.options.onError(`could not withdraw from the Lease for namespace ${namespace}; the entries will lapse`);
  }

  async lock(scope: Scope, lock: NewLock, deadline: Deadline): Promise<Grant> {
    if (lock.peer !== undefined && this.countLocksOf(lock.peer) >= MAX_LOCKS_PER_PEER) {
      throw new RefusalError("Overloaded", `this caller holds ${MAX_LOCKS_PER_PEER} locks, which is the limit`);
    }
    this.locksUnderWay.add(lock);
    try {
      return await this.request(scope, deadline, (situation) => withLock(situation, lock));
    } finally {
      this.locksUnderWay.delete(lock);
    }
  }

  unlock(scope: Scope, holder: string, deadline: Deadline): Promise<Grant> {
    return this.request(scope, deadline, (situation) => withoutLock(situation, holder));
  }

  /** Whether no count can miss this reservation: the table has it, or is unreadable and answers nobody. */
  isVisible(namespace: string, id: string): boolean {
    const cache = this.partitions.get(namespace)?.cache;
    if (!cache) return false;
    return cache.incompleteFor() > 0 || cache.entries().reservations.some((reservation) => reservation.id === id);
  }

  /** How long this replica has seen an unused approval for the pod. */
  reservedFor(namespace: string, uid: string): number {
    const cache = this.partitions.get(namespace)?.cache;
    if (!cache) return 0;
    const own = cache.entries().reservations.filter((entry) => entry.uid === uid && !entry.restart);
    return Math.max(0, ...own.map((entry) => cache.age(entry)));
  }

  openReservations(): number {
    return this.partitions.values().reduce((sum, { cache }) => sum + cache.entries().reservations.length, 0);
  }

  onChange(listener: ReservationListener): void {
    this.listener = listener;
  }

  /** Resolves when every reservation is stored, or the table is stopped. */
  async saved(): Promise<void> {
    const hasUnsaved = (): boolean => this.partitions.values().some(({ cache }) => !isEmpty(cache.unsaved));
    while (!this.isStopped && hasUnsaved()) await sleep(this.options.clock, 50);
  }

  stop(): void {
    this.isStopped = true;
    for (const { expiry } of this.partitions.values()) expiry.stop();
  }

  private async request(
    { namespace, selector }: Scope,
    { signal }: Deadline,
    edit: (situation: Situation) => Entries | undefined,
  ): Promise<Grant> {
    const { cache, writer } = this.partitionOf(namespace);
    let granted = false;
    let view = EMPTY_VIEW;
    await writer.apply((entries) => {
      view = this.viewOf(selector, entries, cache);
      const next = edit({ entries, selector, active: view.lock });
      granted = next !== undefined;
      return next ?? entries;
    }, signal);
    return { granted, view: { ...view, confirmedAt: writer.confirmedAt } };
  }

  /** Only its age tells whether another replica's entry is there to stay. */
  private viewOf(selector: Selector, { locks, reservations }: Entries, cache: LeaseCache): View {
    const isDecided = (entry: Entry): boolean =>
      this.areDecided.get(entry.id) ?? cache.age(entry) >= (isLock(entry) ? LOCK_DECIDED_MS : RESERVATION_DECIDED_MS);
    const lock = locks.findLast((each) => each.key === digestOf(selector) && !cache.isExpiredLock(each));
    return {
      lock: lock && { ...lock, remainingMs: LOCK_MS - cache.age(lock), isDecided: isDecided(lock) },
      reservations,
      undecided: new Set(reservations.filter((entry) => !isDecided(entry)).map(({ id }) => id)),
      confirmedAt: EMPTY_VIEW.confirmedAt,
    };
  }

  /** Counts locks from the moment they are asked for, so that a burst cannot outrun the limit. */
  private countLocksOf(peer: string): number {
    let count = [...this.locksUnderWay].filter((lock) => lock.peer === peer).length;
    for (const { cache } of this.partitions.values()) {
      count += cache.entries().locks.filter((lock) => lock.peer === peer && !cache.isExpiredLock(lock)).length;
    }
    return count;
  }

  /** After a gap in the watch: reads the Leases that it no longer lists. */
  private readAllBut(listed: ReadonlySet<string>): void {
    for (const [namespace, { cache, writer }] of this.partitions) {
      if (listed.has(namespace) || !cache.stored) continue;
      writer.apply((entries) => entries).catch((error) => this.options.onError(messageOf(error)));
    }
  }

  private report(namespace: string, partition: Partition): void {
    const { cache, reported } = partition;
    partition.reported = cache.entries().reservations;
    if (cache.incompleteFor() > 0) this.listener?.(namespace, undefined);
    const byId = Map.groupBy([...reported, ...partition.reported], ({ id }) => id);
    for (const [only, again] of byId.values()) {
      if (!again) this.listener?.(namespace, only);
    }
  }

  private partitionOf(namespace: string): Partition {
    return this.partitions.getOrInsertComputed(namespace, () => {
      const context = { ...this.options, namespace, timing: this.timing, warmAt: this.warmAt };
      const cache = new LeaseCache(context, () => {
        expiry.reschedule();
        this.report(namespace, partition);
      });
      const writer = new LeaseWriter(context, cache);
      const expiry = new Expiry(context, cache, writer, () => {
        expiry.stop();
        this.partitions.delete(namespace);
      });
      const partition = { cache, writer, expiry, reported: [] };
      expiry.reschedule();
      return partition;
    });
  }
}
