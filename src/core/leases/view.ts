import { digestOf } from "../budget/digest.js";
import type { Reservations } from "../budget/reservation.js";
import type { Selector } from "../budget/selector.js";
import { type Entries, type Entry, isLock, LOCK_MS, type Lock, RESERVATION_SETTLE_MS, SETTLE_MS } from "./entries.js";
import type { RecordCache } from "./record-cache.js";

export interface HeldLock extends Lock {
  readonly remainingMs: number;
  /** Its holder is past the point of stepping back, so it will last. */
  readonly settled: boolean;
}

/** A namespace's reservations, and the lock on one selector, at one moment. */
export interface View extends Reservations {
  readonly lock: HeldLock | undefined;
}

/** A view that the store has vouched for. Only such a view may stand behind an approval. */
export interface ConfirmedView extends View {
  /** It has everything that any replica had stored at this reading of our clock. */
  readonly confirmedAt: number;
}

export const EMPTY_VIEW: View = { lock: undefined, reservations: [], unsettled: new Set() };

/** `areSettled` says of this replica's own entries whether they are there to stay. For others there is only their age. */
export function viewOf(
  selector: Selector,
  entries: Entries,
  cached: RecordCache,
  areSettled: { get(id: string): boolean | undefined },
): View {
  const isSettled = (entry: Entry): boolean =>
    areSettled.get(entry.id) ?? cached.age(entry) >= (isLock(entry) ? SETTLE_MS : RESERVATION_SETTLE_MS);
  const key = digestOf(selector);
  const lock = entries.locks.findLast((candidate) => candidate.key === key && !cached.isExpiredLock(candidate));
  const unsettled = entries.reservations.filter((entry) => !isSettled(entry));
  return {
    lock: lock && { ...lock, remainingMs: LOCK_MS - cached.age(lock), settled: isSettled(lock) },
    reservations: entries.reservations,
    unsettled: new Set(unsettled.map(({ id }) => id)),
  };
}
