import { createHash } from "node:crypto";
import type { Selector } from "../budget/selector.js";
import { RefusalError } from "../budget/verdict.js";
import type { Entries, Lock, Reservation } from "./entries.js";

/** Kubernetes allows an object 256 KiB of annotations. The rest is for entries that are put back. */
export const MAX_RECORD_BYTES = 200 * 1024;

const keys = new WeakMap<Selector, string>();
const sizes = new WeakMap<Lock | Reservation, number>();

export function lockKey(selector: Selector): string {
  const key = keys.get(selector) ?? createHash("sha256").update(selector.key).digest("hex").slice(0, 32);
  keys.set(selector, key);
  return key;
}

function sizeOf(entry: Lock | Reservation): number {
  const size = sizes.get(entry) ?? Buffer.byteLength(JSON.stringify(entry)) + 1;
  sizes.set(entry, size);
  return size;
}

/** Adds entries last in the order. A write that is tried again does not add them twice. */
export function append(entries: Entries, more: Entries): Entries {
  const added = [...more.locks, ...more.reservations];
  const ids = new Set(added.map(({ id }) => id));
  const isOther = ({ id }: Lock | Reservation): boolean => !ids.has(id);
  const locks = [...entries.locks.filter(isOther), ...more.locks];
  const reservations = [...entries.reservations.filter(isOther), ...more.reservations];
  if ([...locks, ...reservations].reduce((sum, entry) => sum + sizeOf(entry), 0) > MAX_RECORD_BYTES) {
    throw new RefusalError(
      "Overloaded",
      `the namespace's Lease is full, with ${entries.reservations.length} reservations and ${entries.locks.length} locks. It lifts as they end, within 2 minutes.`,
    );
  }
  return { locks, reservations };
}

/** Undefined when the reservation has ended, and so may have been missed by someone's count. */
export function renewed(entries: Entries, id: string, collection: boolean): Entries | undefined {
  if (!entries.reservations.some((reservation) => reservation.id === id)) return undefined;
  const reservations = entries.reservations.map((reservation) =>
    reservation.id === id
      ? { ...reservation, renewals: (reservation.renewals ?? 0) + 1, ...(collection && { collection }) }
      : reservation,
  );
  return { locks: entries.locks, reservations };
}
