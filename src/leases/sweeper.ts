import type { Pod } from "../budget/pod.js";
import { messageOf } from "../budget/verdict.js";
import type { Clock } from "../time/clock.js";
import { type Deadline, within } from "../time/deadline.js";
import { mapPooled } from "../time/pool.js";
import { isEmpty, LOCK_MS, type Lock, type Reservation, versionOf, without } from "./entries.js";
import type { RecordCache } from "./record-cache.js";
import { type RecordWriter, STORE_CALL_MS } from "./record-writer.js";
import type { LeaseStore } from "./store.js";
import type { Timing } from "./timing.js";

const RETRY_MS = 1_000;
/** Sweeping a little late lets one write take many entries, and lets a busy record's own writes do it. */
const SLACK_MS = 500;

export interface SweeperOptions {
  readonly namespace: string;
  readonly clock: Clock;
  readonly timing: Timing;
  readonly store: LeaseStore;
  readonly cached: RecordCache;
  readonly writer: RecordWriter;
  readonly readPod: (namespace: string, name: string, deadline: Deadline) => Promise<Pod | undefined>;
  /** Nothing is stored and nothing is under way, so the namespace can be forgotten. */
  readonly onVacant: () => void;
  readonly onError: (message: string) => void;
}

/** Ends one namespace's entries when their time has come, and deletes its record once it is idle. */
export interface Sweeper {
  reschedule(): void;
  stop(): void;
}

export function createSweeper(options: SweeperOptions): Sweeper {
  const { namespace, clock, timing, store, cached, writer } = options;
  let goneAt = new Map<string, number>();
  let cancel: (() => void) | undefined;
  let paused = false;
  let stopped = false;

  function dueIn(entry: Lock | Reservation): number {
    if ("key" in entry) return LOCK_MS - cached.age(entry);
    const gone = goneAt.get(entry.uid);
    if (gone === undefined) return timing.boundMs(entry.collection) - cached.age(entry);
    return Math.max(timing.keepMs - cached.age(entry), gone + timing.afterGoneMs - clock.now());
  }

  /**
   * Past its bound the delete cannot commit any more, so a pod that a live read then finds is here
   * to stay. A pod that went keeps its reservation, since another replica's cache may still show it.
   */
  async function hasEnded(entry: Lock | Reservation): Promise<boolean> {
    if ("key" in entry || goneAt.has(entry.uid)) return dueIn(entry) <= 0;
    const pod = await within(clock, STORE_CALL_MS, undefined, (deadline) =>
      options.readPod(namespace, entry.pod, deadline),
    );
    if (pod?.uid === entry.uid && !pod.terminating) return true;
    goneAt.set(entry.uid, clock.now());
    return false;
  }

  async function sweep(): Promise<void> {
    if (cached.incompleteFor() > 0) return;
    const { locks, reservations } = cached.entries();
    const reserved = new Set(reservations.map(({ uid }) => uid));
    goneAt = new Map([...goneAt].filter(([uid]) => reserved.has(uid)));
    // Chosen before the live reads: a renewal that lands meanwhile is another version, and stays.
    const due = [...locks, ...reservations].filter((entry) => dueIn(entry) <= 0);
    const ended = new Set(await mapPooled(due, 8, async (entry) => (await hasEnded(entry)) && versionOf(entry)));
    ended.delete(false);
    const stored = cached.stored();
    if (ended.size > 0 || !isEmpty(cached.unsaved()) || stored?.unreadable) {
      await writer.apply((entries) => [without(entries, (entry) => ended.has(versionOf(entry))), undefined]);
    } else if (isEmpty(cached.entries()) && cached.quietFor() >= timing.idleMs) {
      if (!stored) return writer.busy() ? undefined : options.onVacant();
      const outcome = await within(clock, STORE_CALL_MS, undefined, (deadline) =>
        store.remove(namespace, stored, deadline),
      );
      if (outcome === "removed") cached.learn(undefined, stored);
      else await writer.apply((entries) => [entries, undefined]);
    }
  }

  function nextIn(): number {
    if (cached.incompleteFor() > 0) return cached.incompleteFor() + SLACK_MS;
    if (!isEmpty(cached.unsaved()) || cached.stored()?.unreadable) return 0;
    const { locks, reservations } = cached.entries();
    const times = [...locks, ...reservations].map(dueIn);
    return Math.max(0, times.length > 0 ? Math.min(...times) : timing.idleMs - cached.quietFor()) + SLACK_MS;
  }

  function schedule(ms: number): void {
    cancel?.();
    if (stopped) return;
    cancel = clock.after(ms, async () => {
      paused = true;
      try {
        await sweep();
      } catch (error) {
        options.onError(`cannot tidy the Lease for namespace ${namespace}: ${messageOf(error)}`);
        return schedule(RETRY_MS);
      }
      paused = false;
      schedule(nextIn());
    });
  }

  return {
    reschedule(): void {
      if (!paused) schedule(nextIn());
    },
    stop(): void {
      stopped = true;
      cancel?.();
    },
  };
}
