import type { Clock } from "../../support/time/clock.js";
import { unlessAborted, within } from "../../support/time/deadline.js";
import { RefusalError } from "../budget/verdict.js";
import { type Entries, isEmpty, LOCK_MS, without } from "./entries.js";
import type { RecordCache } from "./record-cache.js";
import type { LeaseStore } from "./store.js";

export const STORE_CALL_MS = 2_000;
/** Bounds the work on one batch when other replicas keep winning the swap. */
const MAX_CONFLICTS = 20;

/** A pure step, run again after each conflict. It returns the entries it was given if it only reads. */
export type Change<T> = (entries: Entries) => readonly [Entries, T];

/** Applies changes to one namespace's record atomically, all that are waiting in one write. */
export interface RecordWriter {
  /** Resolves once the store confirms, at some moment after this call, the state that the change saw. */
  apply<T>(change: Change<T>, signal?: AbortSignal): Promise<T>;
  /** The same for a change that only adds, which is safe even while the record may be hiding entries. */
  add(change: (entries: Entries) => Entries, signal?: AbortSignal): Promise<void>;
  busy(): boolean;
}

interface Waiting {
  readonly signal: AbortSignal | undefined;
  /** Returns the changed entries, and what to do once they are confirmed. */
  run(entries: Entries): readonly [Entries, () => void];
  fail(error: unknown): void;
}

export function createRecordWriter(
  namespace: string,
  store: LeaseStore,
  cached: RecordCache,
  clock: Clock,
): RecordWriter {
  let waiting: Waiting[] = [];
  let running = false;
  // A write that timed out may still land. The next batch writes in any case, which outdates it.
  let inDoubt = false;

  async function refresh(): Promise<void> {
    const base = cached.stored();
    cached.learn(await within(clock, STORE_CALL_MS, undefined, (deadline) => store.read(namespace, deadline)), base);
  }

  async function swap(entries: Entries): Promise<boolean> {
    const [base, unsaved] = [cached.stored(), cached.unsaved()];
    // Unreadable content stays for as long as it may matter, so that a replica which starts meanwhile waits too.
    const previous = base && cached.incompleteFor() === 0 ? { ...base, damage: undefined } : base;
    inDoubt = true;
    const result = await within(clock, STORE_CALL_MS, undefined, (deadline) =>
      store.write(namespace, entries, previous, deadline),
    );
    inDoubt = false;
    if (result === "conflict") return false;
    cached.learn(result, base);
    cached.markSaved(unsaved);
    return true;
  }

  /** Starts from what we last saw: a successful swap proves it current, and saves a read. */
  async function commit(batch: readonly Waiting[]): Promise<void> {
    for (let reads = 0; reads <= MAX_CONFLICTS; reads++) {
      const wanted = batch.filter(({ signal }) => !signal?.aborted);
      if (wanted.length === 0) return;
      const before = cached.entries();
      let entries = before;
      const confirmations = wanted.map((step) => {
        const [next, confirm] = step.run(entries);
        entries = next;
        return confirm;
      });
      const repairs = cached.stored()?.damage && cached.incompleteFor() === 0;
      const mustWrite = entries !== before || inDoubt || !isEmpty(cached.unsaved()) || repairs;
      const confirmed = mustWrite
        ? await swap(without(entries, (entry) => "key" in entry && cached.age(entry) >= LOCK_MS))
        : reads > 0;
      if (confirmed) return confirmations.forEach((confirm) => void confirm());
      await refresh();
    }
    throw new RefusalError("Overloaded", `other replicas keep changing the Lease for namespace ${namespace}`);
  }

  async function drain(): Promise<void> {
    running = true;
    while (waiting.length > 0) {
      const batch = waiting;
      waiting = [];
      await commit(batch).catch((error) => batch.forEach((step) => void step.fail(error)));
    }
    running = false;
  }

  function enqueue<T>(change: Change<T>, signal: AbortSignal | undefined): Promise<T> {
    const result = new Promise<T>((resolve, fail) => {
      const run: Waiting["run"] = (entries) => {
        try {
          const [next, value] = change(entries);
          return [next, () => resolve(value)];
        } catch (error) {
          return [entries, () => fail(error)];
        }
      };
      waiting.push({ signal, run, fail });
    });
    if (!running) void drain();
    const late = (): Error =>
      new RefusalError("ApiUnavailable", `the API server did not confirm the Lease for namespace ${namespace} in time`);
    return signal ? unlessAborted(result, signal, late) : result;
  }

  return {
    busy: () => running,
    apply: (change, signal) =>
      enqueue((entries) => {
        cached.assertComplete();
        return change(entries);
      }, signal),
    add: (change, signal) => enqueue((entries) => [change(entries), undefined], signal),
  };
}
