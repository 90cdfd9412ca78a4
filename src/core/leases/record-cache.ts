import type { Clock } from "../../support/time/clock.js";
import type { Reservation } from "../budget/reservation.js";
import { isNewer } from "../budget/resource-version.js";
import { RefusalError } from "../budget/verdict.js";
import { coverTheSame } from "./changes.js";
import { type Entries, LOCK_MS, type Lock, merge, NO_ENTRIES, versionOf, without } from "./entries.js";
import type { Damage, Stored } from "./store.js";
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
  addUnsaved(reservation: Reservation): void;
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
  let newest = "";
  let changedAt = clock.now();
  let firstSeen = new Map<string, number>();
  let damage: Partial<Damage> & { until: number; uid?: string } = { until: Number.NEGATIVE_INFINITY };

  const age = (entry: Lock | Reservation): number => clock.now() - (firstSeen.get(versionOf(entry)) ?? clock.now());
  const entries = (): Entries => merge(unsaved, stored?.entries ?? NO_ENTRIES);
  const incompleteFor = (): number => Math.max(0, Math.max(warmAt, damage.until) - clock.now());

  function changed(): void {
    const { locks, reservations } = entries();
    const versions = [...locks, ...reservations].map(versionOf);
    firstSeen = new Map(versions.map((version) => [version, firstSeen.get(version) ?? clock.now()]));
    onChange();
  }

  /**
   * Whatever unreadable content hides was written no later than the content itself, so the wait starts
   * when we first see that content. Entries that are added beside it, and its deletion, hide nothing new.
   */
  function noteDamage({ uid, damage: found }: Stored, deleted: boolean): void {
    if (!found) return;
    if (uid === damage.uid && found.content === damage.content && (deleted || found.since === damage.since)) return;
    damage = { ...found, uid, until: clock.now() + timing.recoveryMs };
    onError(`the Lease for namespace ${namespace} is unreadable: ${found.cause}`);
  }

  /** We only ever delete an empty record, so whatever still mattered in a vanished one is put back. */
  function salvage(lost: Stored): void {
    const live = without(lost.entries, (entry) =>
      "key" in entry ? age(entry) >= LOCK_MS : !entry.restart && age(entry) >= timing.keepMs,
    );
    if (live.reservations.length > 0) onError(`the Lease for namespace ${namespace} was deleted while in use`);
    unsaved = merge(unsaved, live);
  }

  function adopt(next: Stored | undefined): void {
    if (next?.version === stored?.version) return;
    if (next) noteDamage(next, false);
    if (stored && stored.uid !== next?.uid) salvage(stored);
    stored = next;
    newest = next?.version ?? newest;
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
      if (stored === base || (result && isNewer(result.version, newest))) adopt(result);
    },
    observe(event, deleted): void {
      if (!deleted) {
        if (isNewer(event.version, newest)) adopt(event);
        return;
      }
      noteDamage(event, true);
      salvage(event);
      if (stored?.uid === event.uid) stored = undefined;
      if (isNewer(event.version, newest)) newest = event.version;
      changed();
    },
    addUnsaved(reservation): void {
      const others = unsaved.reservations.filter(
        (other) => !coverTheSame(reservation, other) || (other.collection && !reservation.collection),
      );
      unsaved = { locks: unsaved.locks, reservations: [...others, reservation] };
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
