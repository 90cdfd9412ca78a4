import { sleep } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import { digestOf } from "../budget/digest.js";
import type { Reservation } from "../budget/reservation.js";
import type { Scope } from "../budget/selector.js";
import { messageOf, pauseAfter, RefusalError } from "../budget/verdict.js";
import { append, appendUncounted, entryForUncounted, renewed, UNCOUNTED_BYTES } from "./changes.js";
import { type Entries, isEmpty, LOCK_MS, type Lock, NO_ENTRIES, SETTLE_MS, without } from "./entries.js";
import { createPartitions, type PartitionsOptions } from "./partitions.js";
import type { Stored } from "./store.js";
import { type View, viewOf } from "./view.js";

export const MAX_LOCKS_PER_PEER = 1_000;
const RELEASE_TRIES = 40;

/** `view` is the table as the change found it. */
export interface Grant {
  readonly granted: boolean;
  readonly view: View;
}

export type NewLock = Omit<Lock, "key">;

export interface Addition {
  readonly reservations: readonly Reservation[];
  readonly lock: NewLock | undefined;
  /** A budget that refuses nothing may not use up the space of those that do. */
  readonly isEnforced: boolean;
}

export interface Renewal {
  readonly id: string;
  readonly collection: boolean;
  readonly lock: NewLock | undefined;
}

/** The locks and reservations of one cluster, shared by its replicas through a store. */
export interface LeaseTable {
  /** Reflects everything that any replica had stored when it was called. */
  read(scope: Scope, deadline: Deadline): Promise<View>;
  /** What this replica last saw, without a call. No approval may rest on it. */
  peek(scope: Scope): View;
  /** Adds the entries, unless the lock is held for another pod. If it is held for this one, the holder's name stays. */
  reserve(scope: Scope, addition: Addition, deadline: Deadline): Promise<Grant>;
  /** Reserves whatever the locks say, and even beside unreadable content. */
  reserveUncounted(scope: Scope, reservation: Reservation, deadline: Deadline): Promise<void>;
  /** After that has failed: counts the reservation in this replica, and stores it as soon as it can. */
  reserveLater(scope: Scope, reservation: Reservation): void;
  /** Makes a reservation that still stands age from zero, and takes `lock` anew, unless another pod holds it. */
  renew(scope: Scope, renewal: Renewal, deadline: Deadline): Promise<boolean>;
  /** How long this replica has seen an unused approval for the pod. */
  reservedFor(namespace: string, uid: string): number;
  /** Resolves when every reservation is stored, or the table is stopped. */
  saved(): Promise<void>;
  /** Notes that an entry of ours is there to stay, so that rivals need not wait for it to go. */
  settle(id: string): void;
  /** Removes entries of ours by id, trying until the store is back or they are about to lapse. */
  release(namespace: string, ids: readonly string[]): Promise<void>;
  lock(scope: Scope, lock: NewLock, deadline: Deadline): Promise<Grant>;
  unlock(scope: Scope, holder: string, deadline: Deadline): Promise<Grant>;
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
  ): Promise<Grant> {
    const { cached, writer } = partitions.of(scope.namespace);
    return writer.apply((entries) => {
      const view = viewOf(scope.selector, entries, cached, settledIds);
      const next = step(entries, view);
      return [next ?? entries, { granted: next !== undefined, view }];
    }, signal);
  }

  const locksFor = ({ selector }: Scope, lock: NewLock | undefined): Lock[] =>
    lock ? [{ ...lock, key: digestOf(selector) }] : [];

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
    reserve: (scope, { reservations, lock, isEnforced }, deadline) =>
      enter(scope, deadline, (entries, { lock: held }) => {
        if (held && reservations.some(({ uid }) => uid !== held.uid)) return undefined;
        const locks = locksFor(scope, lock && { ...lock, holder: held?.holder ?? lock.holder });
        return append(entries, { locks, reservations }, isEnforced ? undefined : UNCOUNTED_BYTES);
      }),
    reserveUncounted: ({ namespace, selector }, reservation, { signal }) =>
      partitions.of(namespace).writer.add((entries) => appendUncounted(entries, reservation, selector), signal),
    reserveLater({ namespace, selector }, reservation) {
      const { cached } = partitions.of(namespace);
      cached.addUnsaved(entryForUncounted(cached.entries(), reservation, selector));
    },
    async renew(scope, { id, collection, lock }, deadline) {
      const { granted } = await enter(scope, deadline, (entries, { lock: held }) => {
        const next = lock && held && held.uid !== lock.uid ? undefined : renewed(entries, id, collection);
        if (!next || !lock) return next;
        const others = without(next, (entry) => "key" in entry && entry.holder === lock.holder);
        return append(others, { locks: locksFor(scope, lock), reservations: [] });
      });
      return granted;
    },
    reservedFor(namespace, uid) {
      const cached = partitions.open.get(namespace)?.cached;
      const own = cached?.entries().reservations.filter((entry) => entry.uid === uid && !entry.restart) ?? [];
      return Math.max(0, ...own.map((entry) => cached?.age(entry) ?? 0));
    },
    async saved() {
      const isSaved = (): boolean => [...partitions.open.values()].every(({ cached }) => isEmpty(cached.unsaved()));
      while (!stopped && !isSaved()) await sleep(options.clock, 50);
    },
    settle(id) {
      settledIds.add(id);
      options.clock.after(SETTLE_MS, () => settledIds.delete(id));
    },
    async release(namespace, ids) {
      for (let tries = 0; tries < RELEASE_TRIES && !stopped; tries++) {
        try {
          return await partitions
            .of(namespace)
            .writer.apply((entries) => [without(entries, ({ id }) => ids.includes(id)), undefined]);
        } catch (error) {
          await sleep(options.clock, pauseAfter(error, 500));
        }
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
        return append(entries, { locks: locksFor(scope, lock), reservations: [] });
      }).finally(() => asking.set(lock.peer, (asking.get(lock.peer) ?? 1) - 1));
    },
    unlock: (scope, holder, deadline) =>
      enter(scope, deadline, (entries, { lock: held }) =>
        // A cluster that lists itself calls this too. The lock of a local pod is left to its own attempt, since two
        // reviews of one pod share a holder, and one of them may have been approved.
        held && held.holder !== holder ? undefined : without(entries, ({ id }) => id === held?.id && !held.uid),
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
