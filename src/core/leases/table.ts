import { type Clock, sleep } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import { ExpiringMap } from "../../support/time/expiring-map.js";
import { reach } from "../budget/rare-branches.js";
import type { Reservation } from "../budget/reservation.js";
import type { Scope } from "../budget/selector.js";
import { messageOf, pauseAfter, RefusalError } from "../budget/verdict.js";
import { appendUncounted, entryForUncounted } from "./changes.js";
import { type Entries, isEmpty } from "./entries.js";
import { Partition } from "./partition.js";
import * as requests from "./requests.js";
import type { LeaseStore, Stored } from "./store.js";
import type { SweeperOptions } from "./sweeper.js";
import { createTiming, type Timing } from "./timing.js";
import { type ConfirmedView, EMPTY_VIEW, type View, viewOf } from "./view.js";

export const MAX_LOCKS_PER_PEER = 1_000;
const RELEASE_TRIES = 40;
/** An attempt that has taken longer approves nothing. */
const MAX_ATTEMPT_MS = 10_000;

export interface Grant {
  readonly granted: boolean;
  /** The table as the request found it. */
  readonly view: ConfirmedView;
}

export interface LeaseTableOptions {
  readonly store: LeaseStore;
  readonly clock: Clock;
  readonly collectionBoundMs: number;
  /** The store lost its content at start, so the table must first wait out what it may have held. */
  readonly forgetful: boolean;
  readonly readPod: SweeperOptions["readPod"];
  readonly onError: (message: string) => void;
}

/** The locks and reservations of one cluster, shared by its replicas through a store. */
export class LeaseTable {
  private readonly options: LeaseTableOptions;
  private readonly timing: Timing;
  private readonly warmAt: number;
  /** By namespace. Each is made on first use, and dropped when it is vacant. */
  private readonly partitions = new Map<string, Partition>();
  /** By id, for the entries that this replica has made lately. */
  private readonly areSettled: ExpiringMap<boolean>;
  /** The locks that peers have asked for, and that are not stored yet. */
  private readonly locksUnderWay = new Set<requests.NewLock>();
  private isStopped = false;

  constructor(options: LeaseTableOptions) {
    this.options = options;
    this.areSettled = new ExpiringMap(options.clock, MAX_ATTEMPT_MS);
    this.timing = createTiming(options.collectionBoundMs);
    this.warmAt = options.clock.now() + (options.forgetful ? this.timing.recoveryMs : 0);
  }

  /** Reflects everything that any replica had stored when it was called. */
  async read(scope: Scope, deadline: Deadline): Promise<ConfirmedView> {
    const { view } = await this.request(scope, deadline, ({ entries }) => entries);
    return view;
  }

  /** What this replica last saw, without a call. No approval may rest on it. */
  peek({ namespace, selector }: Scope): View {
    if (!this.partitions.has(namespace) && this.options.clock.now() >= this.warmAt) return EMPTY_VIEW;
    const { cached } = this.partitionOf(namespace);
    cached.throwIfIncomplete();
    return viewOf(selector, cached.entries(), cached, this.areSettled);
  }

  reserve(scope: Scope, addition: requests.Addition, deadline: Deadline): Promise<Grant> {
    for (const { id } of addition.reservations) this.areSettled.set(id, false);
    return this.request(scope, deadline, (situation) => requests.reserve(situation, addition));
  }

  /** Reserves whatever the locks say, and even beside unreadable content. */
  reserveUncounted({ namespace, selector }: Scope, reservation: Reservation, { signal }: Deadline): Promise<void> {
    return this.partitionOf(namespace).writer.add((entries) => appendUncounted(entries, reservation, selector), signal);
  }

  /** After that has failed: counts the reservation in this replica, and stores it as soon as it can. */
  reserveLater({ namespace, selector }: Scope, reservation: Reservation): void {
    const { cached } = this.partitionOf(namespace);
    reach("a reservation is stored after its pod was let go");
    cached.addUnsaved(entryForUncounted(cached.entries(), reservation, selector));
  }

  /** Makes a reservation age from zero, and takes its lock anew. */
  async renew(scope: Scope, renewal: requests.Renewal, deadline: Deadline): Promise<boolean> {
    const { granted } = await this.request(scope, deadline, (situation) => requests.renew(situation, renewal));
    return granted;
  }

  /** Notes that an entry of ours is there to stay, so that rivals need not wait for it to go. */
  settle(id: string): void {
    this.areSettled.set(id, true);
  }

  /** Removes entries of ours by id, trying until the store is back or they are about to lapse. */
  async release(namespace: string, ids: readonly string[]): Promise<void> {
    for (let tries = 0; tries < RELEASE_TRIES && !this.isStopped; tries++) {
      try {
        return await this.partitionOf(namespace).writer.end(({ id }) => ids.includes(id));
      } catch (error) {
        await sleep(this.options.clock, pauseAfter(error, 500));
      }
    }
    this.options.onError(`could not withdraw from the Lease for namespace ${namespace}; the entries will lapse`);
  }

  async lock(scope: Scope, lock: requests.NewLock, deadline: Deadline): Promise<Grant> {
    if (lock.peer !== undefined && this.countLocksOf(lock.peer) >= MAX_LOCKS_PER_PEER) {
      throw new RefusalError("Overloaded", `this caller holds ${MAX_LOCKS_PER_PEER} locks, which is the limit`);
    }
    this.locksUnderWay.add(lock);
    try {
      return await this.request(scope, deadline, (situation) => requests.lock(situation, lock));
    } finally {
      this.locksUnderWay.delete(lock);
    }
  }

  unlock(scope: Scope, holder: string, deadline: Deadline): Promise<Grant> {
    return this.request(scope, deadline, (situation) => requests.unlock(situation, holder));
  }

  /** Whether no count can miss this reservation: the table has it, or is unreadable and answers nobody. */
  isVisible(namespace: string, id: string): boolean {
    const cached = this.partitions.get(namespace)?.cached;
    if (!cached) return false;
    return cached.incompleteFor() > 0 || cached.entries().reservations.some((reservation) => reservation.id === id);
  }

  /** How long this replica has seen an unused approval for the pod. */
  reservedFor(namespace: string, uid: string): number {
    const cached = this.partitions.get(namespace)?.cached;
    if (!cached) return 0;
    const own = cached.entries().reservations.filter((entry) => entry.uid === uid && !entry.restart);
    return Math.max(0, ...own.map((entry) => cached.age(entry)));
  }

  openReservations(): number {
    let count = 0;
    for (const { cached } of this.partitions.values()) count += cached.entries().reservations.length;
    return count;
  }

  /** Takes an event from a watch on the store. */
  observe(namespace: string, stored: Stored, isDeleted: boolean): void {
    const { cached } = this.partitionOf(namespace);
    if (isDeleted) cached.observeDeletion(stored);
    else cached.observeWrite(stored);
  }

  /** After a gap in that watch: reads the records that it no longer lists. */
  recheckAllBut(listed: ReadonlySet<string>): void {
    for (const [namespace, { cached, writer }] of this.partitions) {
      if (listed.has(namespace) || !cached.stored()) continue;
      writer.refresh().catch((error) => this.options.onError(messageOf(error)));
    }
  }

  /** Resolves when every reservation is stored, or the table is stopped. */
  async saved(): Promise<void> {
    const hasUnsaved = (): boolean => [...this.partitions.values()].some(({ cached }) => !isEmpty(cached.unsaved()));
    while (!this.isStopped && hasUnsaved()) await sleep(this.options.clock, 50);
  }

  stop(): void {
    this.isStopped = true;
    for (const { sweeper } of this.partitions.values()) sweeper.stop();
  }

  private async request(
    { namespace, selector }: Scope,
    { signal }: Deadline,
    step: (situation: requests.Situation) => Entries | undefined,
  ): Promise<Grant> {
    const { cached, writer } = this.partitionOf(namespace);
    const { granted, view } = await writer.apply((entries) => {
      const found = viewOf(selector, entries, cached, this.areSettled);
      const next = step({ entries, selector, held: found.lock });
      return { entries: next ?? entries, result: { granted: next !== undefined, view: found } };
    }, signal);
    return { granted, view: { ...view, confirmedAt: writer.confirmedAt() } };
  }

  /** Counts locks from the moment they are asked for, so that a burst cannot outrun the limit. */
  private countLocksOf(peer: string | undefined): number {
    let count = [...this.locksUnderWay].filter((lock) => lock.peer === peer).length;
    for (const { cached } of this.partitions.values()) {
      count += cached.entries().locks.filter((lock) => lock.peer === peer && !cached.isExpiredLock(lock)).length;
    }
    return count;
  }

  private partitionOf(namespace: string): Partition {
    const existing = this.partitions.get(namespace);
    if (existing) return existing;

    const onVacant = (): void => {
      partition.sweeper.stop();
      this.partitions.delete(namespace);
    };
    const partition = new Partition({ ...this.options, namespace, timing: this.timing, warmAt: this.warmAt, onVacant });
    this.partitions.set(namespace, partition);
    return partition;
  }
}
