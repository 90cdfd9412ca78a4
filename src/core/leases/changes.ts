import { reach } from "../budget/rare-branches.js";
import type { Reservation } from "../budget/reservation.js";
import type { Selector } from "../budget/selector.js";
import { RefusalError } from "../budget/verdict.js";
import { allOf, type Entries, type Entry } from "./entries.js";

/** Kubernetes allows an object 256 KiB of annotations. The rest is for entries that are put back. */
export const MAX_RECORD_BYTES = 200 * 1024;
/** Past this, the space is kept for disruptions that a budget could refuse. */
export const UNCOUNTED_BYTES = MAX_RECORD_BYTES / 2;
const SPARE_BYTES = 16 * 1024;

const sizes = new WeakMap<Entry, number>();

function sizeOf(entry: Entry): number {
  const size = sizes.get(entry) ?? Buffer.byteLength(JSON.stringify(entry)) + 1;
  sizes.set(entry, size);
  return size;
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
export function append(entries: Entries, more: Entries, maxBytes = MAX_RECORD_BYTES): Entries {
  const next = withEntries(entries, more);
  if (fitsIn(next, maxBytes)) return next;
  throw new RefusalError(
    "Overloaded",
    `the namespace's Lease is full, with ${entries.reservations.length} reservations and ${entries.locks.length} locks. It lifts as they end, within 2 minutes.`,
  );
}

/** Undefined when the reservation has ended, and so may have been missed by someone's count. */
export function renewed(entries: Entries, id: string, collection: boolean | undefined): Entries | undefined {
  if (!entries.reservations.some((reservation) => reservation.id === id)) return undefined;
  const reservations = entries.reservations.map((reservation) => {
    if (reservation.id !== id) return reservation;
    const renewal = { ...reservation, renewals: (reservation.renewals ?? 0) + 1 };
    return collection ? { ...renewal, collection } : renewal;
  });
  return { locks: entries.locks, reservations };
}

/**
 * The entry for a pod that goes without a count. Nothing limits how many such pods there are, so once
 * the Lease is half full they share one entry that covers their whole selector. Only their own budget
 * then runs out of room, and the others in the namespace still have space to reserve.
 */
export function entryForUncounted(entries: Entries, reservation: Reservation, selector: Selector): Reservation {
  if (fitsIn(withEntries(entries, { locks: [], reservations: [reservation] }), UNCOUNTED_BYTES)) return reservation;
  reach("uncounted pods share one entry");
  const { id, pod, collection } = reservation;
  return { id, uid: "", pod, selector: selector.written, ...(collection && { collection }) };
}

export function coverTheSame(a: Reservation, b: Reservation): boolean {
  return a.selector !== undefined && JSON.stringify(a.selector) === JSON.stringify(b.selector);
}

export function appendUncounted(entries: Entries, reservation: Reservation, selector: Selector): Entries {
  const entry = entryForUncounted(entries, reservation, selector);
  const shared = entries.reservations.findLast((other) => coverTheSame(entry, other));
  const next = shared && renewed(entries, shared.id, entry.collection);
  return next ?? append(entries, { locks: [], reservations: [entry] }, MAX_RECORD_BYTES + SPARE_BYTES);
}
