import type { Deadline } from "../../support/time/deadline.js";
import type { Sink } from "./mirror.js";

/** One stored version of a small document that the replicas of a cluster share. */
export interface StoredRecord<T> {
  /** Empty: all records are in one place. */
  readonly namespace: string;
  readonly name: string;
  readonly uid: string;
  readonly version: string;
  /** Undefined if it is damaged, or of a format that we do not know. */
  readonly value: T | undefined;
  /** Its format is a later one than we know. */
  readonly isNewer?: boolean;
}

/** Linearizable storage with compare-and-swap. */
export interface RecordStore<T> {
  read(name: string, deadline: Deadline): Promise<StoredRecord<T> | undefined>;
  /** The records that this release wrote for one namespace. */
  list(namespace: string, deadline: Deadline): Promise<StoredRecord<T>[]>;
  /** Replaces `previous`, or creates when that is undefined. */
  write(
    name: string,
    value: T,
    previous: StoredRecord<T> | undefined,
    deadline: Deadline,
  ): Promise<StoredRecord<T> | "conflict">;
  remove(previous: StoredRecord<T>, deadline: Deadline): Promise<"removed" | "conflict">;
}

/** For a single replica. `watcher` hears of every change, as it would from a watch. */
export function createMemoryRecordStore<T extends { readonly namespace: string }>(
  watcher: Pick<Sink<StoredRecord<T>>, "put" | "remove">,
): RecordStore<T> {
  const records = new Map<string, StoredRecord<T>>();
  let revision = 0;
  return {
    read: async (name) => records.get(name),
    list: async (namespace) => [...records.values()].filter(({ value }) => value?.namespace === namespace),
    async write(name, value, previous) {
      if (records.get(name)?.version !== previous?.version) return "conflict";
      const version = String(++revision);
      const stored = { namespace: "", name, uid: previous?.uid ?? version, version, value };
      records.set(name, stored);
      watcher.put(stored);
      return stored;
    },
    async remove(previous) {
      if (records.get(previous.name)?.version !== previous.version) return "conflict";
      records.delete(previous.name);
      watcher.remove("", previous.name, previous);
      return "removed";
    },
  };
}
