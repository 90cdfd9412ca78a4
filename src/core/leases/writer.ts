import { reach } from "../../support/telemetry/rare-branches.js";
import { unlessAborted, within } from "../../support/time/deadline.js";
import { retryOnConflict, STORE_CALL_MS } from "../cache/store.js";
import { assertInvariant, RefusalError } from "../model/verdict.js";
import { type Entries, type Entry, isEmpty, TABLE_PREFIX, without } from "./entries.js";
import type { LeaseCache, LeaseContext } from "./lease-cache.js";

/** Bounds the work on one batch when other replicas keep winning the swap. */
const MAX_TRIES = 21;

/** A pure step, which is run again after each conflict. It returns the very entries that it was given if it only reads. */
type Edit = (entries: Entries) => Entries;

/** An edit whose caller waits for the store to confirm it. */
interface Pending extends PromiseWithResolvers<void> {
  readonly edit: Edit;
  readonly signal: AbortSignal | undefined;
}

function keepingReservations(before: Entries, after: Entries): Entries {
  const keepsAll = after.reservations.length >= before.reservations.length;
  assertInvariant(3, keepsAll, "a write would drop a reservation that nobody has ended");
  return after;
}

/** Applies edits to one namespace's Lease atomically, all that are waiting in one compare-and-swap. */
export class LeaseWriter {
  /** The cache has everything that any replica had stored at this reading of our clock. */
  confirmedAt = Number.NEGATIVE_INFINITY;
  isBusy = false;
  private waiting: Pending[] = [];
  /** A write that timed out may still land. The next batch writes in any case, which outdates it. */
  private isInDoubt = false;

  constructor(
    private readonly context: LeaseContext,
    private readonly cache: LeaseCache,
  ) {}

  /** Resolves once the store confirms, at some moment after this call, the entries that the edit last saw. */
  apply(edit: Edit, signal?: AbortSignal): Promise<void> {
    return this.enqueue((before) => {
      this.cache.throwIfIncomplete();
      return keepingReservations(before, edit(before));
    }, signal);
  }

  /** The same for an edit that only adds, which is safe even while the Lease may be hiding entries. */
  add(edit: Edit, signal?: AbortSignal): Promise<void> {
    return this.enqueue((before) => keepingReservations(before, edit(before)), signal);
  }

  /** The only way for a reservation to leave the Lease. */
  end(hasEnded: (entry: Entry) => boolean): Promise<void> {
    return this.enqueue((before) => {
      this.cache.throwIfIncomplete();
      return without(before, hasEnded);
    }, undefined);
  }

  private enqueue(edit: Edit, signal: AbortSignal | undefined): Promise<void> {
    const pending = { ...Promise.withResolvers<void>(), edit, signal };
    this.waiting.push(pending);
    if (!this.isBusy) void this.commitAll();
    if (!signal) return pending.promise;

    const message = `the API server did not confirm the Lease for namespace ${this.context.namespace} in time`;
    return unlessAborted(pending.promise, signal, () => new RefusalError("ApiUnavailable", message));
  }

  private async commitAll(): Promise<void> {
    this.isBusy = true;
    while (this.waiting.length > 0) {
      const batch = this.waiting.splice(0);
      const lease = `the Lease for namespace ${this.context.namespace}`;
      await retryOnConflict(lease, (reads) => this.commit(batch, reads > 0), MAX_TRIES).catch((error) => {
        for (const { reject } of batch) reject(error);
      });
    }
    this.isBusy = false;
  }

  /** Starts from what we last saw: a successful swap proves that current, and saves a read. Otherwise it reads. */
  private async commit(batch: readonly Pending[], hasRead: boolean): Promise<boolean> {
    const wanted = batch.filter(({ signal }) => !signal?.aborted);
    if (wanted.length === 0) return true;

    const { unsaved } = this.cache;
    const before = this.cache.entries();
    const failures = new Map<Pending, unknown>();
    let after = before;
    for (const pending of wanted) {
      try {
        after = pending.edit(after);
      } catch (error) {
        failures.set(pending, error);
      }
    }

    const isConfirmed = after !== before || this.owesWrite() ? await this.swap(after) : hasRead;
    if (!isConfirmed) return await this.read().then(() => false);
    const areSaved = !this.cache.unsaved.reservations.some((entry) => unsaved.reservations.includes(entry));
    assertInvariant(9, areSaved, "an answer would rest on a reservation that only this replica knows");
    for (const pending of wanted) {
      failures.has(pending) ? pending.reject(failures.get(pending)) : pending.resolve();
    }
    return true;
  }

  private owesWrite(): boolean {
    return this.isInDoubt || !isEmpty(this.cache.unsaved) || this.canRepair();
  }

  /** Unreadable content stays for as long as it may matter, so that a replica which starts meanwhile waits too. */
  private canRepair(): boolean {
    return this.cache.stored?.value.damage !== undefined && this.cache.incompleteFor() === 0;
  }

  private async read(): Promise<void> {
    const { namespace, store, clock } = this.context;
    const began = clock.now();
    const base = this.cache.stored;
    const result = await within(clock, STORE_CALL_MS, undefined, (time) => store.read(TABLE_PREFIX + namespace, time));
    this.cache.learn(result, base);
    this.confirmedAt = began;
  }

  /** Returns false if another replica wrote first. */
  private async swap(entries: Entries): Promise<boolean> {
    const { namespace, store, clock } = this.context;
    const { stored: base, unsaved } = this.cache;
    const began = clock.now();
    if (this.canRepair()) reach("an unreadable Lease is repaired");
    const damage = this.canRepair() ? undefined : base?.value.damage;
    const value = { namespace, entries: without(entries, (entry) => this.cache.isExpiredLock(entry)), damage };

    if (this.isInDoubt) reach("a write follows one that may still land");
    this.isInDoubt = true;
    const result = await within(clock, STORE_CALL_MS, undefined, (time) =>
      store.write(TABLE_PREFIX + namespace, value, base, time),
    );
    this.isInDoubt = false;
    if (result === "conflict") reach("another replica writes the Lease first");
    if (result === "conflict") return false;

    this.cache.learn(result, base);
    this.cache.markSaved(unsaved);
    this.confirmedAt = began;
    return true;
  }
}
