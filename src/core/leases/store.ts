import type { Deadline } from "../../support/time/deadline.js";
import type { Entries } from "./entries.js";

/** One stored version of one namespace's entries. */
export interface Stored {
  /** Changes when the record is deleted and made again. */
  readonly uid: string;
  /** A decimal number that grows with every write to the store. */
  readonly version: string;
  readonly entries: Entries;
  /** Set if the content could not be read. `entries` then has only what was added beside it since. */
  readonly damage?: Damage | undefined;
}

export interface Damage {
  readonly cause: string;
  /** The unreadable content, exactly as it is stored. */
  readonly content: string;
  /** The version at which it became unreadable. */
  readonly since: string;
}

/** Linearizable storage with compare-and-swap, shared by the replicas of one cluster. */
export interface LeaseStore {
  read(namespace: string, deadline: Deadline): Promise<Stored | undefined>;
  /** Replaces `previous`, or creates when that is undefined. It keeps the damage of `previous`. */
  write(
    namespace: string,
    entries: Entries,
    previous: Stored | undefined,
    deadline: Deadline,
  ): Promise<Stored | "conflict">;
  /** Deletes the record if it is still `previous`. */
  remove(namespace: string, previous: Stored, deadline: Deadline): Promise<"removed" | "conflict">;
}
