import { TRUST_MS } from "../core/cache/mirrors.js";
import { createMemoryRecordStore } from "../core/cache/records.js";
import type { CoreOptions } from "../core/core.js";
import { createRecordMirror } from "../core/counting/records.js";
import type { HistoryStore } from "../core/history/writer.js";
import { MemoryLeaseStore } from "../core/leases/memory-store.js";
import type { LeaseTable } from "../core/leases/table.js";
import { WaitList } from "../core/scheduling/wait-list.js";
import type { StoredWaits } from "../core/scheduling/waits.js";
import type { Api } from "../kube/client/api.js";
import { createHistoryStore } from "../kube/storage/history-store.js";
import { createKubeLeaseStore, feedLeaseTable } from "../kube/storage/lease-store.js";
import { MEMBER_FORMATS } from "../kube/storage/record-formats.js";
import { createKubeRecordStore, feedRecords } from "../kube/storage/record-store.js";
import { WAITS_FORMAT } from "../kube/storage/waits-format.js";
import { type FeedOptions, LEASE_CHECK_MS } from "../kube/watch/feed.js";
import { systemClock as clock } from "../support/time/system-clock.js";

/** Where a replica keeps what it shares with the others: reservations, remembered members and who waits. */
export interface Storage extends Pick<CoreOptions, "leases" | "forgetful" | "memberships" | "waits"> {
  /** The memory store has none, since nobody could read it. */
  readonly history?: HistoryStore;
  follow(table: LeaseTable, options: FeedOptions): void;
}

export function openLeaseStorage(api: Api, home: string, onError: (message: string) => void): Storage {
  const mirror = createRecordMirror(clock);
  const waits = new WaitList({ store: createKubeRecordStore(api, home, [WAITS_FORMAT]), clock, onError });
  return {
    leases: createKubeLeaseStore(api, home),
    forgetful: false,
    memberships: { store: createKubeRecordStore(api, home, MEMBER_FORMATS), mirror },
    waits,
    history: createHistoryStore(api, home),
    follow(table, options) {
      void feedLeaseTable(table, home, options);
      void feedRecords(MEMBER_FORMATS, mirror, { ...options, home, maxAgeMs: TRUST_MS });
      void feedRecords([WAITS_FORMAT], waits.sink, { ...options, home, maxAgeMs: LEASE_CHECK_MS });
    },
  };
}

export function openMemoryStorage(onError: (message: string) => void): Storage {
  // The store fills this mirror as it writes, so it is never behind.
  const mirror = {
    ...createRecordMirror(clock),
    age: (): number => 0,
    usable: (): boolean => true,
    isWatched: (): boolean => true,
  };
  const nobody = { put: (): void => undefined, remove: (): void => undefined };
  return {
    leases: new MemoryLeaseStore(),
    forgetful: true,
    memberships: { store: createMemoryRecordStore(mirror), mirror },
    waits: new WaitList({ store: createMemoryRecordStore<StoredWaits>(nobody), clock, onError }),
    follow: () => undefined,
  };
}
