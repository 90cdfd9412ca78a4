// What each request to the table does to a namespace's entries. Each returns undefined to decline.
import { digestOf } from "../budget/digest.js";
import type { Reservation } from "../budget/reservation.js";
import type { Selector } from "../budget/selector.js";
import { append, MAX_RECORD_BYTES, renewed, UNCOUNTED_BYTES } from "./changes.js";
import { type Entries, isLock, type Lock, without } from "./entries.js";

export type NewLock = Omit<Lock, "key">;

/** The table as a request finds it. */
export interface Situation {
  readonly entries: Entries;
  readonly selector: Selector;
  /** The lock on that selector, if one is in force. */
  readonly held: Lock | undefined;
}

export interface Addition {
  readonly reservations: readonly Reservation[];
  readonly lock: NewLock | undefined;
  readonly ignoresLock?: boolean;
  /** A budget that refuses nothing may not use up the space of those that do. */
  readonly isEnforced: boolean;
}

export interface Renewal {
  readonly id: string;
  readonly collection: boolean;
  readonly lock: NewLock | undefined;
}

function onSelector(selector: Selector, lock: NewLock): Lock {
  return { ...lock, key: digestOf(selector) };
}

/** Declines if the lock is held for another pod. If it is held for this one, the holder's name stays. */
export function reserve({ entries, selector, held }: Situation, addition: Addition): Entries | undefined {
  const { reservations, lock, isEnforced } = addition;
  if (held && !addition.ignoresLock && reservations.some(({ uid }) => uid !== held.uid)) return undefined;

  const locks = lock ? [onSelector(selector, { ...lock, holder: held?.holder ?? lock.holder })] : [];
  return append(entries, { locks, reservations }, isEnforced ? MAX_RECORD_BYTES : UNCOUNTED_BYTES);
}

/** Declines if the reservation has ended, or if another pod has taken the lock that it had. */
export function renew({ entries, selector, held }: Situation, { id, collection, lock }: Renewal): Entries | undefined {
  if (lock && held && held.uid !== lock.uid) return undefined;
  const next = renewed(entries, id, collection);
  if (!next || !lock) return next;

  const others = without(
    next,
    (entry) => isLock(entry) && entry.holder === lock.holder && entry.key === digestOf(selector),
  );
  return append(others, { locks: [onSelector(selector, lock)], reservations: [] });
}

/** A peer that asks again keeps what it has. A local pod that meets its own lock takes it anew. */
export function lock({ entries, selector, held }: Situation, wanted: NewLock): Entries | undefined {
  const isOwnPods = wanted.uid !== undefined && held?.uid === wanted.uid;
  if (held && !isOwnPods) return held.holder === wanted.holder ? entries : undefined;
  return append(entries, { locks: [onSelector(selector, wanted)], reservations: [] });
}

export function unlock({ entries, held }: Situation, holder: string): Entries | undefined {
  if (!held) return entries;
  if (held.holder !== holder) return undefined;
  // A cluster that lists itself calls this too. The lock of a local pod is left to its own attempt, since two
  // reviews of one pod share a holder, and one of them may have been approved.
  if (held.uid) return entries;
  return without(entries, ({ id }) => id === held.id);
}
