// What each request to the table does to a namespace's entries. These are pure, and return undefined to decline.

import { reach } from "../../support/telemetry/rare-branches.js";
import type { Reservation } from "../model/reservation.js";
import { digestOf, type Selector } from "../model/selector.js";
import { RefusalError } from "../model/verdict.js";
import { allOf, type Entries, type Entry, type Lock, without } from "./entries.js";

/** Kubernetes allows an object 256 KiB of annotations. The rest is for entries that are put back. */
export const MAX_TABLE_BYTES = 200 * 1024;
/** Past this, the space is kept for disruptions that a budget could refuse. */
const UNCOUNTED_BYTES = MAX_TABLE_BYTES / 2;
const SPARE_BYTES = 16 * 1024;

const sizes = new WeakMap<Entry, number>();

function sizeOf(entry: Entry): number {
  return sizes.getOrInsertComputed(entry, () => Buffer.byteLength(JSON.stringify(entry)) + 1);
}

function withEntries(entries: Entries, more: Entries): Entries {
  const ids = new Set(allOf(more).map(({ id }) => id));
  const isOther = ({ id }: Entry): boolean => !ids.has(id);
  return {
    locks: [...entries.locks.filter(isOther), ...more.locks],
    reservations: [...entries.reservations.filter(isOther), ...more.reservations],
  };
}

function fitsIn(entries: Entries, maxBytes: number): boolean {
  return allOf(entries).reduce((sum, entry) => sum + sizeOf(entry), 0) <= maxBytes;
}

/** Adds entries last in the order. A write that is tried again does not add them twice. */
function append(entries: Entries, more: Entries, maxBytes = MAX_TABLE_BYTES): Entries {
  const next = withEntries(entries, more);
  if (fitsIn(next, maxBytes)) return next;
  throw new RefusalError(
    "Overloaded",
    `the namespace's Lease is full, with ${entries.reservations.length} reservations and ${entries.locks.length} locks. It lifts as they end, within 2 minutes.`,
  );
}

/**
 * The entry for a pod that goes without a count. Nothing limits how many such pods there are, so once
 * the Lease is half full they share one entry that covers their whole selector. Only their own budget
 * then runs out of room, and the others in the namespace still have space to reserve.
 */
export function entryForUncounted(entries: Entries, reservation: Reservation, selector: Selector): Reservation {
  if (fitsIn(withEntries(entries, { locks: [], reservations: [reservation] }), UNCOUNTED_BYTES)) {
    return reservation;
  }
  reach("uncounted pods share one entry");
  const { id, pod, collection } = reservation;
  return { id, uid: "", pod, selector: selector.written, ...(collection && { collection }) };
}

export function coverTheSame(a: Reservation, b: Reservation): boolean {
  return a.selector !== undefined && JSON.stringify(a.selector) === JSON.stringify(b.selector);
}

export function withUncounted(entries: Entries, reservation: Reservation, selector: Selector): Entries {
  const entry = entryForUncounted(entries, reservation, selector);
  const shared = entries.reservations.findLast((other) => coverTheSame(entry, other));
  if (!shared) {
    return append(entries, { locks: [], reservations: [entry] }, MAX_TABLE_BYTES + SPARE_BYTES);
  }
  // The shared entry now stands for this pod too, so it must age from zero again.
  const renewed = { ...shared, renewals: (shared.renewals ?? 0) + 1, ...(entry.collection && { collection: true }) };
  return { ...entries, reservations: entries.reservations.map((other) => (other === shared ? renewed : other)) };
}

export type NewLock = Omit<Lock, "key">;

/** The table as a request finds it. */
export interface Situation {
  readonly entries: Entries;
  readonly selector: Selector;
  /** The lock on that selector, if one is in force. */
  readonly active: Lock | undefined;
}

export interface Addition {
  readonly reservations: readonly Reservation[];
  readonly lock: NewLock | undefined;
  readonly ignoresLock?: boolean;
  /** A budget that is not enforced may not use up the space of those that are. */
  readonly isEnforced: boolean;
}

function onSelector(selector: Selector, lock: NewLock): Lock {
  return { ...lock, key: digestOf(selector) };
}

/** Declines if the lock is held for another pod. If it is held for this one, the holder's name stays. */
export function withAddition({ entries, selector, active }: Situation, addition: Addition): Entries | undefined {
  const { reservations, lock, isEnforced } = addition;
  if (active && !addition.ignoresLock && reservations.some(({ uid }) => uid !== active.uid)) {
    return undefined;
  }

  const locks = lock ? [onSelector(selector, { ...lock, holder: active?.holder ?? lock.holder })] : [];
  return append(entries, { locks, reservations }, isEnforced ? MAX_TABLE_BYTES : UNCOUNTED_BYTES);
}

/** A peer that asks again keeps what it has. A local pod that meets its own lock takes it anew. */
export function withLock({ entries, selector, active }: Situation, wanted: NewLock): Entries | undefined {
  const isOwnPods = wanted.uid !== undefined && active?.uid === wanted.uid;
  if (active && !isOwnPods) return active.holder === wanted.holder ? entries : undefined;
  return append(entries, { locks: [onSelector(selector, wanted)], reservations: [] });
}

export function withoutLock({ entries, active }: Situation, holder: string): Entries | undefined {
  if (!active) return entries;
  if (active.holder !== holder) return undefined;
  // A cluster that lists itself calls this too. The lock of a local pod is left to its own attempt, since two
  // reviews of one pod share a holder, and one of them may have been approved.
  if (active.uid) return entries;
  return without(entries, ({ id }) => id === active.id);
}
