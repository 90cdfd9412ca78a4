import type { Scope } from "../budget/selector.js";
import { messageOf, RefusalError } from "../budget/verdict.js";
import { sleep } from "../time/clock.js";
import type { Deadline } from "../time/deadline.js";
import { append, lockKey, renewed } from "./changes.js";
import { type Entries, LOCK_MS, type Lock, NO_ENTRIES, type Reservation, SETTLE_MS, without } from "./entries.js";
import { createPartitions, type PartitionsOptions } from "./partitions.js";
import type { Stored } from "./store.js";
import { type View, viewOf } from "./view.js";

export const MAX_LOCKS_PER_PEER = 1_000;
const RELEASE_TRIES = 40;

/** `view` is the table as the change found it. */
export interface Entry {
  readonly granted: boolean;
  readonly view: View;
}

export type NewLock = Omit<Lock, "key">;

/** The locks and reservations of one cluster, shared by its replicas through a store. */
export interface LeaseTable {
  /** Reflects everything that any replica had stored when it was called. */
  read(scope: Scope, deadline: Deadline): Promise<View>;
  /** What this replica last saw, without a call. No approval may rest on it. */
  peek(scope: Scope): View;
  /** Reserves, and takes `lock` if given, unless the lock is held for another pod. */
  reserve(scope: Scope, pods: readonly Reservation[], lock: NewLock | undefined, deadline: Deadline): Promise<Entry>;
  /** Reserves whatever the locks say. If the write fails, it is made as soon as it can be. */
  record(namespace: string, reservation: Reservation, deadline: Deadline): Promise<void>;
  renew(namespace: string, id: string, collection: boolean, deadline: Deadline): Promise<boolean>;
  /** Notes that an entry of ours is there to stay, so that rivals need not wait for it to go. */
  settle(id: string): void;
  /** Removes entries of ours by id, trying until the store is back or they are about to lapse. */
  release(namespace: string, ids: readonly string[]): Promise<void>;
  lock(scope: Scope, lock: NewLock, deadline: Deadline): Promise<Entry>;
  unlock(scope: Scope, holder: string, deadline: Deadline): Promise<Entry>;
  /** Takes an event from a watch on the store. */
  observe(namespace: string, stored: Stored, deleted: boolean): void;
  /** After a gap in that watch: reads the records that it no longer lists. */
  recheckAllBut(listed: ReadonlySet<string>): void;
  openReservations(): number;
  stop(): void;
}

export function createLeaseTable(options: PartitionsOptions): LeaseTable {
  const partitions = createPartitions(options);
  const settledIds = new Set<string>();
  let stopped = false;

  /** Runs a step that returns the next entries, or undefined to decline. */
  function enter(
    scope: Scope,
    { signal }: Deadline,
    step: (entries: Entries, view: View) => Entries | undefined,
  ): Promise<Entry> {
    const { cached, writer } = partitions.of(scope.namespace);
    return writer.apply((entries) => {
      const view = viewOf(scope.selector, entries, cached, settledIds);
      const next = step(entries, view);
      return [next ?? entries, { granted: next !== undefined, view }];
    }, signal);
  }

  // Counts locks from the moment they are asked for, so that a burst cannot outrun the limit.
  const asking = new Map<string | undefined, number>();
  function locksOf(peer: string | undefined): number {
    let count = asking.get(peer) ?? 0;
    for (const { cached } of partitions.open.values()) {
      for (const lock of cached.entries().locks) count += Number(lock.peer === peer && cached.age(lock) < LOCK_MS);
    }
    return count;
  }

  return {
    read: async (scope, deadline) => (await enter(scope, deadline, (entries) => entries)).view,
    peek(scope) {
      partitions.assertComplete(scope.namespace);
      const cached = partitions.open.get(scope.namespace)?.cached;
      return viewOf(scope.selector, cached?.entries() ?? NO_ENTRIES, cached, settledIds);
    },
    reserve: (scope, reservations, lock, deadline) =>
      enter(scope, deadline, (entries, { lock: held }) => {
        if (held && reservations.some(({ uid }) => uid !== held.uid)) return undefined;
        const locks = lock && !held ? [{ ...lock, key: lockKey(scope.selector) }] : [];
        return append(entries, { locks, reservations });
      }),
    async record(namespace, reservation, { signal }) {
      const { cached, writer } = partitions.of(namespace);
      const addition = { locks: [], reservations: [reservation] };
      append(cached.entries(), addition);
      cached.addUnsaved(addition);
      await writer.apply((entries) => [entries, undefined], signal);
    },
    renew: (namespace, id, collection, { signal }) =>
      partitions.of(namespace).writer.apply((entries) => {
        const next = renewed(entries, id, collection);
        return [next ?? entries, next !== undefined];
      }, signal),
    settle(id) {
      settledIds.add(id);
      options.clock.after(SETTLE_MS, () => settledIds.delete(id));
    },
    async release(namespace, ids) {
      for (let tries = 0; tries < RELEASE_TRIES && !stopped; tries++) {
        const released = await partitions
          .of(namespace)
          .writer.apply((entries) => [without(entries, ({ id }) => ids.includes(id)), true])
          .catch(() => false);
        if (released) return;
        await sleep(options.clock, 500);
      }
      options.onError(`could not withdraw from the Lease for namespace ${namespace}; the entries will lapse`);
    },
    async lock(scope, lock, deadline) {
      if (locksOf(lock.peer) >= MAX_LOCKS_PER_PEER) {
        throw new RefusalError("Overloaded", `this caller holds ${MAX_LOCKS_PER_PEER} locks, which is the limit`);
      }
      asking.set(lock.peer, (asking.get(lock.peer) ?? 0) + 1);
      return await enter(scope, deadline, (entries, { lock: held }) => {
        if (held) return held.holder === lock.holder ? entries : undefined;
        return append(entries, { locks: [{ ...lock, key: lockKey(scope.selector) }], reservations: [] });
      }).finally(() => asking.set(lock.peer, (asking.get(lock.peer) ?? 1) - 1));
    },
    unlock: (scope, holder, deadline) =>
      enter(scope, deadline, (entries, { lock: held }) =>
        held && held.holder !== holder ? undefined : without(entries, ({ id }) => id === held?.id),
      ),
    observe: (namespace, stored, deleted) => partitions.of(namespace).cached.observe(stored, deleted),
    recheckAllBut(listed) {
      for (const [namespace, { cached, writer }] of partitions.open) {
        if (listed.has(namespace) || !cached.stored()) continue;
        writer.apply((entries) => [entries, undefined]).catch((error) => options.onError(messageOf(error)));
      }
    },
    openReservations: () =>
      [...partitions.open.values()].reduce((sum, { cached }) => sum + cached.entries().reservations.length, 0),
    stop() {
      stopped = true;
      for (const { sweeper } of partitions.open.values()) sweeper.stop();
    },
  };
}
