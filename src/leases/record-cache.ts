import { RefusalError } from "../budget/verdict.js";
import type { Clock } from "../time/clock.js";
import {
  type Entries,
  LOCK_MS,
  type Lock,
  merge,
  NO_ENTRIES,
  type Reservation,
  versionOf,
  without,
} from "./entries.js";
import type { Stored } from "./store.js";
import type { Timing } from "./timing.js";

/** What this process knows of one namespace's record, and since when. */
export interface RecordCache {
  stored(): Stored | undefined;
  /** Entries that belong in the store and are not known to be there. */
  unsaved(): Entries;
  /** The stored entries and the unsaved ones. */
  entries(): Entries;
  /** Time since this process first saw this version of the entry. No other clock is ever consulted. */
  age(entry: Lock | Reservation): number;
  /** Time since the stored record last changed. */
  quietFor(): number;
  /** How much longer there may be reservations that we cannot know of. */
  incompleteFor(): number;
  assertComplete(): void;
  /** Takes what a read or a write returned. `base` is what `stored()` was when the call began. */
  learn(result: Stored | undefined, base: Stored | undefined): void;
  /** Takes a watch event, which may be late. */
  observe(event: Stored, deleted: boolean): void;
  addUnsaved(entries: Entries): void;
  markSaved(entries: Entries): void;
}

export interface RecordCacheOptions {
  readonly namespace: string;
  readonly clock: Clock;
  readonly timing: Timing;
  /** Until when a store that forgets on restart is incomplete. */
  readonly warmAt: number;
  readonly onChange: () => void;
  readonly onError: (message: string) => void;
}

export function createRecordCache({
  namespace,
  clock,
  timing,
  warmAt,
  onChange,
  onError,
}: RecordCacheOptions): RecordCache {
  let stored: Stored | undefined;
  let unsaved = NO_ENTRIES;
  let newest = 0;
  let changedAt = clock.now();
  let firstSeen = new Map<string, number>();
  let damage = { until: Number.NEGATIVE_INFINITY, cause: "" };

  const age = (entry: Lock | Reservation): number => clock.now() - (firstSeen.get(versionOf(entry)) ?? clock.now());
  const entries = (): Entries => merge(unsaved, stored?.entries ?? NO_ENTRIES);
  const incompleteFor = (): number => Math.max(0, Math.max(warmAt, damage.until) - clock.now());

  function changed(): void {
    const { locks, reservations } = entries();
    const versions = [...locks, ...reservations].map(versionOf);
    firstSeen = new Map(versions.map((version) => [version, firstSeen.get(version) ?? clock.now()]));
    onChange();
  }

  function noteDamage(record: Stored): void {
    if (!record.unreadable || record.version === stored?.version) return;
    damage = { until: clock.now() + timing.recoveryMs, cause: record.unreadable };
    onError(`the Lease for namespace ${namespace} is unreadable: ${record.unreadable}`);
  }

  /** We only ever delete an empty record, so whatever still mattered in a vanished one is put back. */
  function salvage(lost: Stored): void {
    const live = without(lost.entries, (entry) => age(entry) >= ("key" in entry ? LOCK_MS : timing.keepMs));
    if (live.reservations.length > 0) onError(`the Lease for namespace ${namespace} was deleted while in use`);
    unsaved = merge(unsaved, live);
  }

  function adopt(next: Stored | undefined): void {
    if (next?.version === stored?.version) return;
    if (next) noteDamage(next);
    if (stored && stored.uid !== next?.uid) salvage(stored);
    stored = next;
    newest = next ? Number(next.version) : newest;
    changedAt = clock.now();
    changed();
  }

  return {
    stored: () => stored,
    unsaved: () => unsaved,
    entries,
    age,
    quietFor: () => clock.now() - changedAt,
    incompleteFor,
    assertComplete(): void {
      if (incompleteFor() === 0) return;
      const lift = `It lifts by itself in ${Math.ceil(incompleteFor() / 1000)} s.`;
      throw warmAt > damage.until
        ? new RefusalError("WarmingUp", `the guard keeps reservations in memory and has just started. ${lift}`)
        : new RefusalError(
            "LeaseUnreadable",
            `the Lease for namespace ${namespace} is unreadable: ${damage.cause}. ${lift}`,
          );
    },
    learn(result, base): void {
      // With no event in between, the result stands even if it looks older: etcd may have been restored.
      if (stored === base || (result && Number(result.version) > newest)) adopt(result);
    },
    observe(event, deleted): void {
      if (!deleted) {
        if (Number(event.version) > newest) adopt(event);
        return;
      }
      noteDamage(event);
      salvage(event);
      if (stored?.uid === event.uid) stored = undefined;
      newest = Math.max(newest, Number(event.version));
      changed();
    },
    addUnsaved(more): void {
      unsaved = merge(unsaved, more);
      changed();
    },
    markSaved(saved): void {
      if (saved === NO_ENTRIES) return;
      const versions = new Set([...saved.locks, ...saved.reservations].map(versionOf));
      unsaved = without(unsaved, (entry) => versions.has(versionOf(entry)));
      changed();
    },
  };
}
