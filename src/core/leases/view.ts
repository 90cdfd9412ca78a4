import { digestOf } from "../budget/digest.js";
import type { Reservation, Reservations } from "../budget/reservation.js";
import type { Selector } from "../budget/selector.js";
import { type Entries, LOCK_MS, type Lock, SETTLE_MS } from "./entries.js";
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

/** `settledIds` are our own entries that are known to stay, however young. */
export function viewOf(
  selector: Selector,
  entries: Entries,
  cached: RecordCache | undefined,
  settledIds: ReadonlySet<string>,
): View {
  const age = (entry: Lock | Reservation): number => cached?.age(entry) ?? 0;
  const isSettled = (entry: Lock | Reservation): boolean => age(entry) >= SETTLE_MS || settledIds.has(entry.id);
  const key = digestOf(selector);
  const lock = entries.locks.findLast((candidate) => candidate.key === key && age(candidate) < LOCK_MS);
  return {
    lock: lock && { ...lock, remainingMs: LOCK_MS - age(lock), settled: isSettled(lock) },
    reservations: entries.reservations,
    unsettled: new Set(entries.reservations.filter((entry) => !isSettled(entry)).map(({ id }) => id)),
  };
}
