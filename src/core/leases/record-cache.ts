import type { Clock } from "../../support/time/clock.js";
import { reach } from "../budget/rare-branches.js";
import type { Reservation } from "../budget/reservation.js";
import { isNewer } from "../budget/resource-version.js";
import { RefusalError } from "../budget/verdict.js";
import { coverTheSame } from "./changes.js";
import { allOf, type Entries, type Entry, isLock, LOCK_MS, merge, NO_ENTRIES, versionOf, without } from "./entries.js";
import type { Damage, Stored } from "./store.js";
import type { Timing } from "./timing.js";

export interface RecordCacheOptions {
  readonly namespace: string;
  readonly clock: Clock;
  readonly timing: Timing;
  /** Until when a store that forgets on restart is incomplete. */
  readonly warmAt: number;
  readonly onChange: () => void;
  readonly onError: (message: string) => void;
}

/** The last unreadable content that we saw. */
interface SeenDamage extends Damage {
  /** Of the record that had it. */
  readonly uid: string;
  /** Until when it may hide reservations that matter. */
  readonly until: number;
}

/** What this process knows of one namespace's record, and since when. */
export class RecordCache {
  private readonly options: RecordCacheOptions;
  private readonly clock: Clock;
  private lastStored: Stored | undefined;
  private unsavedEntries = NO_ENTRIES;
  /** The highest version that we have heard of, which outlives the record's deletion. */
  private newestVersion = "";
  private changedAt: number;
  /** By an entry's version. */
  private firstSeenAt = new Map<string, number>();
  private damage: SeenDamage | undefined;

  constructor(options: RecordCacheOptions) {
    this.options = options;
    this.clock = options.clock;
    this.changedAt = options.clock.now();
  }

  stored(): Stored | undefined {
    return this.lastStored;
  }

  /** Entries that belong in the store and are not known to be there. */
  unsaved(): Entries {
    return this.unsavedEntries;
  }

  /** The stored entries and the unsaved ones. */
  entries(): Entries {
    return merge(this.unsavedEntries, this.lastStored?.entries ?? NO_ENTRIES);
  }

  /** Time since this process first saw this version of the entry. No other clock is ever consulted (invariant 5). */
  age(entry: Entry): number {
    const firstSeenAt = this.firstSeenAt.get(versionOf(entry));
    return firstSeenAt === undefined ? 0 : this.clock.now() - firstSeenAt;
  }

  isExpiredLock(entry: Entry): boolean {
    return isLock(entry) && this.age(entry) >= LOCK_MS;
  }

  /** Time since the stored record last changed. */
  quietFor(): number {
    return this.clock.now() - this.changedAt;
  }

  /** How much longer there may be reservations that we cannot know of. */
  incompleteFor(): number {
    const completeAt = Math.max(this.options.warmAt, this.damage?.until ?? Number.NEGATIVE_INFINITY);
    return Math.max(0, completeAt - this.clock.now());
  }

  /** A table that may be missing reservations answers nobody (invariant 4). */
  throwIfIncomplete(): void {
    const remainingMs = this.incompleteFor();
    if (remainingMs === 0) return;

    const { namespace, warmAt } = this.options;
    const lift = `It lifts by itself in ${Math.ceil(remainingMs / 1000)} s.`;
    if (this.damage && this.damage.until >= warmAt) {
      const message = `the Lease for namespace ${namespace} is unreadable: ${this.damage.cause}. ${lift}`;
      throw new RefusalError("LeaseUnreadable", message);
    }
    throw new RefusalError("WarmingUp", `the guard keeps reservations in memory and has just started. ${lift}`);
  }

  /** Takes what a read or a write returned. `base` is what `stored()` was when the call began. */
  learn(result: Stored | undefined, base: Stored | undefined): void {
    // With no event in between, the result stands even if it looks older: etcd may have been restored.
    const isUndisputed = this.lastStored === base;
    if (isUndisputed || (result && isNewer(result.version, this.newestVersion))) this.adopt(result);
  }

  /** Takes a watch event, which may be late. */
  observeWrite(event: Stored): void {
    if (isNewer(event.version, this.newestVersion)) this.adopt(event);
  }

  observeDeletion(event: Stored): void {
    this.noteDamage(event, true);
    this.keepLiveEntriesOf(event);
    if (this.lastStored?.uid === event.uid) this.lastStored = undefined;
    if (isNewer(event.version, this.newestVersion)) this.newestVersion = event.version;
    this.noteChange();
  }

  addUnsaved(reservation: Reservation): void {
    // An entry for a collection delete lasts longer, so only another of its kind can take its place.
    const isReplaced = (other: Reservation): boolean =>
      coverTheSame(reservation, other) && (reservation.collection === true || !other.collection);
    const others = this.unsavedEntries.reservations.filter((other) => !isReplaced(other));
    this.unsavedEntries = { locks: this.unsavedEntries.locks, reservations: [...others, reservation] };
    this.noteChange();
  }

  markSaved(saved: Entries): void {
    if (saved === NO_ENTRIES) return;
    const versions = new Set(allOf(saved).map(versionOf));
    this.unsavedEntries = without(this.unsavedEntries, (entry) => versions.has(versionOf(entry)));
    this.noteChange();
  }

  private adopt(next: Stored | undefined): void {
    if (next?.version === this.lastStored?.version) return;
    if (next) this.noteDamage(next, false);
    if (this.lastStored && this.lastStored.uid !== next?.uid) this.keepLiveEntriesOf(this.lastStored);
    this.lastStored = next;
    if (next) this.newestVersion = next.version;
    this.changedAt = this.clock.now();
    this.noteChange();
  }

  private noteChange(): void {
    const now = this.clock.now();
    const firstSeenAt = new Map<string, number>();
    for (const version of allOf(this.entries()).map(versionOf)) {
      firstSeenAt.set(version, this.firstSeenAt.get(version) ?? now);
    }
    this.firstSeenAt = firstSeenAt;
    this.options.onChange();
  }

  /**
   * Whatever unreadable content hides was written no later than the content itself, so the wait starts
   * when we first see that content. Entries that are added beside it, and its deletion, hide nothing new.
   */
  private noteDamage({ uid, damage: found }: Stored, isDeleted: boolean): void {
    if (!found) return;
    const known = this.damage;
    const isSameContent = known?.uid === uid && known.content === found.content;
    if (isSameContent && (isDeleted || found.since === known.since)) return;

    const { namespace, timing, onError } = this.options;
    this.damage = { ...found, uid, until: this.clock.now() + timing.recoveryMs };
    onError(`the Lease for namespace ${namespace} is unreadable: ${found.cause}`);
  }

  /** We only ever delete an empty record, so whatever still mattered in a vanished one is put back. */
  private keepLiveEntriesOf(lost: Stored): void {
    const { namespace, timing, onError } = this.options;
    const isOver = (entry: Entry): boolean =>
      isLock(entry) ? this.isExpiredLock(entry) : !entry.restart && this.age(entry) >= timing.keepMs;
    const live = without(lost.entries, isOver);
    if (live.reservations.length > 0) onError(`the Lease for namespace ${namespace} was deleted while in use`);
    if (live.reservations.length > 0) reach("a deleted Lease's reservations are put back");
    this.unsavedEntries = merge(this.unsavedEntries, live);
  }
}
