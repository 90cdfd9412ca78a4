import type { Reservation } from "../model/reservation.js";

export const TABLE_PREFIX = "xpdb-table-";
export const LOCK_MS = 5_000;
/** A lock younger than this may belong to an attempt that is about to step back. */
export const LOCK_DECIDED_MS = 500;
/** The same for another replica's reservation. Its attempt may count again and again while a concurrent one withdraws. */
export const RESERVATION_DECIDED_MS = 2_000;

export interface Lock {
  readonly id: string;
  /** A digest of the selector's canonical form. */
  readonly key: string;
  readonly holder: string;
  /** The UID of the local pod that the lock was taken for. */
  readonly uid?: string;
  /** The certificate name of the peer that took it. */
  readonly peer?: string;
}

/** One namespace's part of the lease table. Reservations are in the order they were made. */
export interface Entries {
  readonly locks: readonly Lock[];
  readonly reservations: readonly Reservation[];
}

export interface Damage {
  readonly cause: string;
  /** The unreadable content, exactly as it is stored. */
  readonly content: string;
  /** The version at which it became unreadable. */
  readonly since: string;
}

/** What one namespace's Lease holds. */
export interface TableLease {
  readonly namespace: string;
  readonly entries: Entries;
  /** Set if the content could not be read. `entries` then has only what was added beside it since. */
  readonly damage?: Damage | undefined;
}

export type Entry = Lock | Reservation;

export const NO_ENTRIES: Entries = { locks: [], reservations: [] };

export function isLock(entry: Entry): entry is Lock {
  return "key" in entry;
}

export function allOf({ locks, reservations }: Entries): Entry[] {
  return [...locks, ...reservations];
}

/** Names one version of an entry. A renewal is a new version, and ages from zero. */
export function versionOf(entry: Entry): string {
  return "renewals" in entry ? `${entry.id}+${entry.renewals}` : entry.id;
}

export function isEmpty({ locks, reservations }: Entries): boolean {
  return locks.length === 0 && reservations.length === 0;
}

function union<T extends Entry>(first: readonly T[], second: readonly T[]): readonly T[] {
  if (first.length === 0) return second;
  const present = new Set(second.map(versionOf));
  return [...first.filter((entry) => !present.has(versionOf(entry))), ...second];
}

export function merge(older: Entries, newer: Entries): Entries {
  if (isEmpty(older)) return newer;
  return { locks: union(older.locks, newer.locks), reservations: union(older.reservations, newer.reservations) };
}

/** Returns `entries` itself when nothing goes, which is how a change says that it needs no write. */
export function without(entries: Entries, goes: (entry: Entry) => boolean): Entries {
  if (!entries.locks.some(goes) && !entries.reservations.some(goes)) return entries;
  return {
    locks: entries.locks.filter((lock) => !goes(lock)),
    reservations: entries.reservations.filter((reservation) => !goes(reservation)),
  };
}
