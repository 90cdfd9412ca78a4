import { TRUST_MS } from "../core/cache/watch-caches.js";
import { createMemberCache } from "../core/cluster/member-store.js";
import type { Core, CoreStorage } from "../core/core.js";
import type { HistoryStore } from "../core/history/writer.js";
import type { Api } from "../kube/client/api.js";
import { createHistoryStore } from "../kube/storage/history-store.js";
import { createLeaseStore, feedLeases } from "../kube/storage/lease-store.js";
import { MEMBERS_CODEC } from "../kube/storage/members-format.js";
import { createMemoryStore } from "../kube/storage/memory-store.js";
import { TABLE_CODEC } from "../kube/storage/table-format.js";
import { WAITS_CODEC } from "../kube/storage/waits-format.js";
import { type FeedOptions, LEASE_CHECK_MS } from "../kube/watch/feed.js";
import { systemClock as clock } from "../support/time/system-clock.js";

export interface Storage extends CoreStorage {
  /** The memory store has none, since nobody could read it. */
  readonly history?: HistoryStore;
  follow(core: Core, options: FeedOptions): void;
}

export function openLeaseStorage(api: Api, home: string): Storage {
  const cache = createMemberCache(clock);
  return {
    tableStore: createLeaseStore(api, home, TABLE_CODEC),
    forgetful: false,
    memberStorage: { store: createLeaseStore(api, home, MEMBERS_CODEC), cache },
    waitStore: createLeaseStore(api, home, WAITS_CODEC),
    history: createHistoryStore(api, home),
    follow({ table, waits }, options) {
      void feedLeases(TABLE_CODEC, table.sink, { ...options, home, maxAgeMs: LEASE_CHECK_MS });
      void feedLeases(MEMBERS_CODEC, cache, { ...options, home, maxAgeMs: TRUST_MS });
      void feedLeases(WAITS_CODEC, waits.sink, { ...options, home, maxAgeMs: LEASE_CHECK_MS });
    },
  };
}

export function openMemoryStorage(): Storage {
  // The store fills this cache as it writes, so it is never behind.
  const cache = {
    ...createMemberCache(clock),
    age: (): number => 0,
    isFresh: (): boolean => true,
    isWatched: (): boolean => true,
  };
  return {
    tableStore: createMemoryStore(),
    forgetful: true,
    memberStorage: { store: createMemoryStore(cache), cache },
    waitStore: createMemoryStore(),
    follow: () => undefined,
  };
}
