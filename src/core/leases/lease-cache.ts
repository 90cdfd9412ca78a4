import { reach } from "../../support/telemetry/rare-branches.js";
import { isNewer, type Store, type Stored } from "../cache/store.js";
import type { Reservation } from "../model/reservation.js";
import type { Runtime } from "../model/runtime.js";
import { RefusalError } from "../model/verdict.js";
import { coverTheSame } from "./edits.js";
import {
  allOf,
  type Damage,
  type Entries,
  type Entry,
  isEmpty,
  isLock,
  LOCK_MS,
  merge,
  NO_ENTRIES,
  type TableLease,
  versionOf,
  without,
} from "./entries.js";
import { GONE_POD_MS, type Timing } from "./timing.js";

/** What the parts that keep one namespace's Lease share. */
export interface LeaseContext extends Pick<Runtime, "clock" | "onError"> {
  readonly namespace: string;
  readonly store: Store<TableLease>;
  readonly timing: Timing;
  /** Until when a store that forgets on restart is incomplete. */
  readonly warmAt: number;
}

/** What this replica knows of one namespace's Lease, and since when. */
export class LeaseCache {
  stored: Stored<TableLease> | undefined;
  /** Entries that belong in the store and are not known to be there. */
  unsaved = NO_ENTRIES;
  /** When the stored Lease last changed. */
  changedAt: number;
  /** The highest version that we have heard of, which outlives the Lease's deletion. */
  private newestVersion = "";
  /** By an entry's version. */
  private firstSeenAt = new Map<string, number>();
  /** The last unreadable content, the UID of its Lease, and until when it may hide reservations that matter. */
  private damage: (Damage & { readonly uid: string; readonly until: number }) | undefined;

  constructor(
    private readonly context: LeaseContext,
    private readonly onChange: () => void,
  ) {
    this.changedAt = context.clock.now();
  }

  entries(): Entries {
    return merge(this.unsaved, this.stored?.value.entries ?? NO_ENTRIES);
  }

  /** Time since this replica first saw this version of the entry. No other clock is ever consulted (invariant 5). */
  age(entry: Entry): number {
    const now = this.context.clock.now();
    return now - (this.firstSeenAt.get(versionOf(entry)) ?? now);
  }

  isExpiredLock(entry: Entry): boolean {
    return isLock(entry) && this.age(entry) >= LOCK_MS;
  }

  /** How much longer there may be reservations that we cannot know of. */
  incompleteFor(): number {
    const { warmAt, clock } = this.context;
    return Math.max(0, Math.max(warmAt, this.damage?.until ?? warmAt) - clock.now());
  }

  /** A table that may be missing reservations answers nobody (invariant 4). */
  throwIfIncomplete(): void {
    const remainingMs = this.incompleteFor();
    if (remainingMs === 0) return;
    const { namespace, warmAt } = this.context;
    const clears = `It lifts by itself in ${Math.ceil(remainingMs / 1000)} s.`;
    if (this.damage && this.damage.until >= warmAt) {
      const message = `the Lease for namespace ${namespace} is unreadable: ${this.damage.cause}. ${clears}`;
      throw new RefusalError("LeaseUnreadable", message);
    }
    throw new RefusalError("WarmingUp", `the guard keeps reservations in memory and has just started. ${clears}`);
  }

  /** Takes what a read or a write returned. `base` is what `stored` was when the call began. */
  learn(result: Stored<TableLease> | undefined, base: Stored<TableLease> | undefined): void {
    // With no event in between, the result stands even if it looks older: etcd may have been restored.
    if (this.stored === base) this.adopt(result);
    else if (result) this.observeWrite(result);
  }

  /** Takes a watch event, which may be late. */
  observeWrite(event: Stored<TableLease>): void {
    if (isNewer(event.version, this.newestVersion)) this.adopt(event);
  }

  observeDeletion(event: Stored<TableLease>): void {
    this.noteDamage(event, true);
    this.keepLiveEntriesOf(event);
    if (this.stored?.uid === event.uid) this.stored = undefined;
    if (isNewer(event.version, this.newestVersion)) this.newestVersion = event.version;
    this.noteChange();
  }

  addUnsaved(reservation: Reservation): void {
    // An entry for a collection delete lasts longer, so only another of its kind can take its place.
    const isReplaced = (other: Reservation): boolean =>
      coverTheSame(reservation, other) && (reservation.collection === true || !other.collection);
    const others = this.unsaved.reservations.filter((other) => !isReplaced(other));
    this.unsaved = { locks: this.unsaved.locks, reservations: [...others, reservation] };
    this.noteChange();
  }

  markSaved(saved: Entries): void {
    if (isEmpty(saved)) return;
    const versions = new Set(allOf(saved).map(versionOf));
    this.unsaved = without(this.unsaved, (entry) => versions.has(versionOf(entry)));
    this.noteChange();
  }

  private adopt(next: Stored<TableLease> | undefined): void {
    if (next?.version === this.stored?.version) return;
    if (next) this.noteDamage(next, false);
    if (this.stored && this.stored.uid !== next?.uid) this.keepLiveEntriesOf(this.stored);
    this.stored = next;
    if (next) this.newestVersion = next.version;
    this.changedAt = this.context.clock.now();
    this.noteChange();
  }

  private noteChange(): void {
    const now = this.context.clock.now();
    const versions = allOf(this.entries()).map(versionOf);
    this.firstSeenAt = new Map(versions.map((version) => [version, this.firstSeenAt.get(version) ?? now]));
    this.onChange();
  }

  /**
   * Whatever unreadable content hides was written no later than the content itself, so the wait starts
   * when we first see that content. Entries that are added beside it, and its deletion, hide nothing new.
   */
  private noteDamage({ uid, value: { damage: found } }: Stored<TableLease>, isDeleted: boolean): void {
    if (!found) return;
    const known = this.damage;
    const isSameContent = known?.uid === uid && known.content === found.content;
    if (isSameContent && (isDeleted || found.since === known.since)) return;

    const { namespace, timing, clock, onError } = this.context;
    this.damage = { ...found, uid, until: clock.now() + timing.recoveryMs };
    onError(`the Lease for namespace ${namespace} is unreadable: ${found.cause}`);
  }

  /** We only ever delete an empty Lease, so whatever still mattered in a vanished one is put back. */
  private keepLiveEntriesOf(lost: Stored<TableLease>): void {
    const { namespace, onError } = this.context;
    const isOver = (entry: Entry): boolean =>
      isLock(entry) ? this.isExpiredLock(entry) : !entry.restart && this.age(entry) >= GONE_POD_MS;
    const live = without(lost.value.entries, isOver);
    if (live.reservations.length > 0) {
      reach("a deleted Lease's reservations are put back");
      onError(`the Lease for namespace ${namespace} was deleted while in use`);
    }
    this.unsaved = merge(this.unsaved, live);
  }
}
