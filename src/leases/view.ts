import type { Selector } from "../budget/selector.js";
import { lockKey } from "./changes.js";
import { type Entries, LOCK_MS, type Lock, type Reservation, SETTLE_MS } from "./entries.js";
import type { RecordCache } from "./record-cache.js";

export interface HeldLock extends Lock {
  readonly remainingMs: number;
  /** Its holder is past the point of stepping back, so it will last. */
  readonly settled: boolean;
}

/** A namespace's reservations, and the lock on one selector, at one moment. */
export interface View {
  readonly lock: HeldLock | undefined;
  readonly reservations: readonly Reservation[];
  /** The ids of the reservations that may yet be withdrawn. */
  readonly unsettled: ReadonlySet<string>;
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
  const key = lockKey(selector);
  const lock = entries.locks.findLast((candidate) => candidate.key === key && age(candidate) < LOCK_MS);
  return {
    lock: lock && { ...lock, remainingMs: LOCK_MS - age(lock), settled: isSettled(lock) },
    reservations: entries.reservations,
    unsettled: new Set(entries.reservations.filter((entry) => !isSettled(entry)).map(({ id }) => id)),
  };
}
