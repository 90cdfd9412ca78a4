import type { Clock } from "../../support/time/clock.js";
import { type Deadline, unlessAborted, within } from "../../support/time/deadline.js";
import { assertInvariant } from "../budget/invariant.js";
import { reach } from "../budget/rare-branches.js";
import { RefusalError } from "../budget/verdict.js";
import { type Entries, type Entry, isEmpty, without } from "./entries.js";
import type { RecordCache } from "./record-cache.js";
import type { LeaseStore } from "./store.js";

export const STORE_CALL_MS = 2_000;
/** Bounds the work on one batch when other replicas keep winning the swap. */
const MAX_CONFLICTS = 20;

export interface Changed<T> {
  /** The very entries that the change was given, if it only reads. */
  readonly entries: Entries;
  readonly result: T;
}

/** A pure step, run again after each conflict. */
export type Change<T> = (entries: Entries) => Changed<T>;

export interface RecordWriterOptions {
  readonly namespace: string;
  readonly store: LeaseStore;
  readonly cached: RecordCache;
  readonly clock: Clock;
}

/** A change whose caller waits for the store to confirm it. */
class PendingChange<T> {
  readonly signal: AbortSignal | undefined;
  private readonly change: Change<T>;
  private readonly caller = Promise.withResolvers<T>();
  private outcome: Changed<T> | { readonly error: unknown } = { error: new Error("the change never ran") };

  constructor(change: Change<T>, signal: AbortSignal | undefined) {
    this.change = change;
    this.signal = signal;
  }

  get confirmed(): Promise<T> {
    return this.caller.promise;
  }

  /** A change that throws leaves the entries as they were, and does not stop the others in its batch. */
  runOn(entries: Entries): Entries {
    try {
      this.outcome = this.change(entries);
      return this.outcome.entries;
    } catch (error) {
      this.outcome = { error };
      return entries;
    }
  }

  /** Tells the caller how the last run went. */
  confirm(): void {
    if ("error" in this.outcome) this.fail(this.outcome.error);
    else this.caller.resolve(this.outcome.result);
  }

  fail(error: unknown): void {
    this.caller.reject(error);
  }
}

type Pending = Omit<PendingChange<unknown>, "confirmed">;

function keepingReservations(before: Entries, after: Entries): Entries {
  const keepsAll = after.reservations.length >= before.reservations.length;
  assertInvariant(3, keepsAll, "a write would drop a reservation that nobody has ended");
  return after;
}

/** Applies changes to one namespace's record atomically, all that are waiting in one write. */
export class RecordWriter {
  private readonly options: RecordWriterOptions;
  private readonly cached: RecordCache;
  private waiting: Pending[] = [];
  private isRunning = false;
  /** A write that timed out may still land. The next batch writes in any case, which outdates it. */
  private isInDoubt = false;
  private lastCallBeganAt = Number.NEGATIVE_INFINITY;

  constructor(options: RecordWriterOptions) {
    this.options = options;
    this.cached = options.cached;
  }

  /** Resolves once the store confirms, at some moment after this call, the state that the change saw. */
  apply<T>(change: Change<T>, signal?: AbortSignal): Promise<T> {
    return this.enqueue((before) => {
      this.cached.throwIfIncomplete();
      const { entries, result } = change(before);
      return { entries: keepingReservations(before, entries), result };
    }, signal);
  }

  /** The same for a change that only adds, which is safe even while the record may be hiding entries. */
  add(change: (entries: Entries) => Entries, signal?: AbortSignal): Promise<void> {
    return this.enqueue(
      (before) => ({ entries: keepingReservations(before, change(before)), result: undefined }),
      signal,
    );
  }

  /** The only way for a reservation to leave the record. */
  end(hasEnded: (entry: Entry) => boolean): Promise<void> {
    return this.enqueue((before) => {
      this.cached.throwIfIncomplete();
      return { entries: without(before, hasEnded), result: undefined };
    }, undefined);
  }

  /** Brings the cache up to date with the store. */
  refresh(): Promise<void> {
    return this.apply((entries) => ({ entries, result: undefined }));
  }

  /** The cache has everything that any replica had stored at this reading of our clock. */
  confirmedAt(): number {
    return this.lastCallBeganAt;
  }

  isBusy(): boolean {
    return this.isRunning;
  }

  private enqueue<T>(change: Change<T>, signal: AbortSignal | undefined): Promise<T> {
    const pending = new PendingChange(change, signal);
    this.waiting.push(pending);
    if (!this.isRunning) void this.commitAll();
    if (!signal) return pending.confirmed;

    const message = `the API server did not confirm the Lease for namespace ${this.options.namespace} in time`;
    return unlessAborted(pending.confirmed, signal, () => new RefusalError("ApiUnavailable", message));
  }

  private async commitAll(): Promise<void> {
    this.isRunning = true;
    while (this.waiting.length > 0) {
      const batch = this.waiting;
      this.waiting = [];
      try {
        await this.commit(batch);
      } catch (error) {
        for (const pending of batch) pending.fail(error);
      }
    }
    this.isRunning = false;
  }

  /** Starts from what we last saw: a successful swap proves it current, and saves a read. */
  private async commit(batch: readonly Pending[]): Promise<void> {
    for (let reads = 0; reads <= MAX_CONFLICTS; reads++) {
      const wanted = batch.filter(({ signal }) => !signal?.aborted);
      if (wanted.length === 0) return;

      const unsaved = this.cached.unsaved();
      const before = this.cached.entries();
      const after = wanted.reduce((entries, pending) => pending.runOn(entries), before);
      const mustWrite = after !== before || this.owesWrite();
      const isConfirmed = mustWrite ? await this.swap(after) : reads > 0;
      if (isConfirmed) {
        this.assertSaved(unsaved);
        for (const pending of wanted) pending.confirm();
        return;
      }
      await this.read();
    }
    const { namespace } = this.options;
    throw new RefusalError("Overloaded", `other replicas keep changing the Lease for namespace ${namespace}`);
  }

  private assertSaved({ reservations }: Entries): void {
    const areSaved = !this.cached.unsaved().reservations.some((entry) => reservations.includes(entry));
    assertInvariant(9, areSaved, "an answer would rest on a reservation that only this replica knows");
  }

  private owesWrite(): boolean {
    return this.isInDoubt || !isEmpty(this.cached.unsaved()) || this.canRepair();
  }

  /** Unreadable content stays for as long as it may matter, so that a replica which starts meanwhile waits too. */
  private canRepair(): boolean {
    return this.cached.stored()?.damage !== undefined && this.cached.incompleteFor() === 0;
  }

  private async read(): Promise<void> {
    const { namespace, store, clock } = this.options;
    const began = clock.now();
    const base = this.cached.stored();
    const result = await this.callStore((deadline) => store.read(namespace, deadline));
    this.cached.learn(result, base);
    this.lastCallBeganAt = began;
  }

  /** Returns false if another replica wrote first. */
  private async swap(entries: Entries): Promise<boolean> {
    const { namespace, store, clock } = this.options;
    const began = clock.now();
    const base = this.cached.stored();
    const unsaved = this.cached.unsaved();
    const previous = base && this.canRepair() ? { ...base, damage: undefined } : base;
    if (this.canRepair()) reach("an unreadable Lease is repaired");
    const live = without(entries, (entry) => this.cached.isExpiredLock(entry));

    if (this.isInDoubt) reach("a write follows one that may still land");
    this.isInDoubt = true;
    const result = await this.callStore((deadline) => store.write(namespace, live, previous, deadline));
    this.isInDoubt = false;
    if (result === "conflict") reach("another replica writes the Lease first");
    if (result === "conflict") return false;

    this.cached.learn(result, base);
    this.cached.markSaved(unsaved);
    this.lastCallBeganAt = began;
    return true;
  }

  private callStore<T>(call: (deadline: Deadline) => Promise<T>): Promise<T> {
    return within(this.options.clock, STORE_CALL_MS, undefined, call);
  }
}
