import type { Deadline } from "../../support/time/deadline.js";
import { RefusalError } from "../model/verdict.js";

/** How long one call to a store may take. */
export const STORE_CALL_MS = 2_000;

/** One version of a small document that the replicas of a cluster share. */
export interface Stored<T> {
  /** Empty: all documents are in one place. */
  readonly namespace: string;
  readonly name: string;
  /** Changes when the document is deleted and made again. */
  readonly uid: string;
  /** A decimal number that grows with every write to the store. */
  readonly version: string;
  /** Where `T` allows undefined, that means a document which is damaged or of an unknown format. */
  readonly value: T;
  /** Its format is a later one than we know. */
  readonly isNewer?: boolean;
}

/** Linearizable storage with compare-and-swap. */
export interface Store<T> {
  read(name: string, deadline: Deadline): Promise<Stored<T> | undefined>;
  /** The documents about one namespace. */
  list(namespace: string, deadline: Deadline): Promise<Stored<T>[]>;
  /** Replaces `previous`, or creates when that is undefined. */
  write(
    name: string,
    value: NonNullable<T>,
    previous: Stored<T> | undefined,
    deadline: Deadline,
  ): Promise<Stored<T> | "conflict">;
  remove(previous: Stored<T>, deadline: Deadline): Promise<"removed" | "conflict">;
}

/** Repeats a read and a compare-and-swap for as long as another replica writes first, which `swap` reports as false. */
export async function retryOnConflict(
  what: string,
  swap: (conflicts: number) => Promise<boolean>,
  maxTries = 5,
): Promise<void> {
  for (let conflicts = 0; conflicts < maxTries; conflicts++) {
    if (await swap(conflicts)) return;
  }
  throw new RefusalError("Overloaded", `other replicas keep changing ${what}`);
}

/**
 * Orders two resourceVersions. They are whole numbers with no leading zero, and some API servers use
 * 19 digits, which is more than a JavaScript number holds exactly.
 */
export function isNewer(version: string, than: string): boolean {
  return version.length === than.length ? version > than : version.length > than.length;
}
