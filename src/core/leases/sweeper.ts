import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { mapPooled } from "../../support/time/pool.js";
import type { Pod } from "../budget/pod.js";
import type { Reservation } from "../budget/reservation.js";
import { hasRestarted } from "../budget/restart.js";
import { messageOf, pauseAfter } from "../budget/verdict.js";
import { isEmpty, LOCK_MS, type Lock, versionOf, without } from "./entries.js";
import type { RecordCache } from "./record-cache.js";
import { type RecordWriter, STORE_CALL_MS } from "./record-writer.js";
import type { LeaseStore } from "./store.js";
import type { Timing } from "./timing.js";

const RETRY_MS = 1_000;
const RESTART_CHECK_MS = 5_000;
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
  /** By an entry's version: when its pod may be read again, or when it ends if a read found the pod gone. */
  let postponed = new Map<string, { readonly until: number; readonly isGone: boolean }>();
  let timer: { readonly at: number; readonly cancel: () => void } | undefined;
  let sweeping = false;
  let stopped = false;

  function dueIn(entry: Lock | Reservation): number {
    if ("key" in entry) return LOCK_MS - cached.age(entry);
    const later = postponed.get(versionOf(entry));
    if (later) return later.until - clock.now();
    return timing.boundMs(entry.collection) + (entry.uid ? 0 : timing.afterGoneMs) - cached.age(entry);
  }

  function postpone(entry: Reservation, ms: number, isGone: boolean): false {
    postponed.set(versionOf(entry), { until: clock.now() + ms, isGone });
    return false;
  }

  /**
   * This is invariant 3, for an entry that is due. Past its bound the delete cannot commit any more, so a
   * pod that a live read then finds is here to stay. A pod that went keeps its reservation until no usable
   * cache can still show it, and so does one whose UID we never knew. A restart in place that has committed
   * is invisible until the kubelet acts on it, so its reservation stays until the pod is back.
   */
  async function hasEnded(entry: Lock | Reservation): Promise<boolean> {
    if ("key" in entry || !entry.uid || postponed.get(versionOf(entry))?.isGone) return true;
    let pod: Pod | undefined;
    try {
      pod = await within(clock, STORE_CALL_MS, undefined, (deadline) =>
        options.readPod(namespace, entry.pod, deadline),
      );
    } catch (error) {
      options.onError(`cannot tell whether pod ${namespace}/${entry.pod} has gone: ${messageOf(error)}`);
      return postpone(entry, pauseAfter(error, RETRY_MS), false);
    }
    if (pod?.uid !== entry.uid || pod.terminating) {
      return postpone(entry, Math.max(timing.afterGoneMs, timing.keepMs - cached.age(entry)), true);
    }
    const isRestarting =
      entry.restart && pod.containers !== entry.restart.containers && !hasRestarted(pod, entry.restart);
    return isRestarting ? postpone(entry, RESTART_CHECK_MS, false) : true;
  }

  async function removeIfIdle(): Promise<void> {
    if (!isEmpty(cached.entries()) || cached.quietFor() < timing.idleMs) return;
    const stored = cached.stored();
    if (!stored) return writer.busy() ? undefined : options.onVacant();
    const outcome = await within(clock, STORE_CALL_MS, undefined, (deadline) =>
      store.remove(namespace, stored, deadline),
    );
    if (outcome === "removed") cached.learn(undefined, stored);
    else await writer.apply((entries) => [entries, undefined]);
  }

  async function sweep(): Promise<void> {
    if (!isEmpty(cached.unsaved())) await writer.add((entries) => entries);
    if (cached.incompleteFor() > 0) return;
    const { locks, reservations } = cached.entries();
    const present = new Set(reservations.map(versionOf));
    postponed = new Map([...postponed].filter(([version]) => present.has(version)));
    // Chosen before the live reads: a renewal that lands meanwhile is another version, and stays.
    const due = [...locks, ...reservations].filter((entry) => dueIn(entry) <= 0);
    const ended = new Set(await mapPooled(due, 8, async (entry) => (await hasEnded(entry)) && versionOf(entry)));
    ended.delete(false);
    if (ended.size === 0 && !cached.stored()?.damage) return await removeIfIdle();
    await writer.apply((entries) => [without(entries, (entry) => ended.has(versionOf(entry))), undefined]);
  }

  function nextIn(): number {
    if (!isEmpty(cached.unsaved())) return 0;
    if (cached.incompleteFor() > 0) return cached.incompleteFor() + SLACK_MS;
    if (cached.stored()?.damage) return 0;
    const { locks, reservations } = cached.entries();
    const times = [...locks, ...reservations].map(dueIn);
    return Math.max(0, times.length > 0 ? Math.min(...times) : timing.idleMs - cached.quietFor()) + SLACK_MS;
  }

  /** A sweep is only ever brought forward. Otherwise a record that keeps changing would never be swept. */
  function schedule(ms: number): void {
    if (stopped || sweeping || (timer && timer.at <= clock.now() + ms)) return;
    timer?.cancel();
    const cancel = clock.after(ms, async () => {
      [timer, sweeping] = [undefined, true];
      const waitMs = await sweep().then(nextIn, (error) => {
        options.onError(`cannot tidy the Lease for namespace ${namespace}: ${messageOf(error)}`);
        return pauseAfter(error, RETRY_MS);
      });
      sweeping = false;
      schedule(Math.max(waitMs, SLACK_MS));
    });
    timer = { at: clock.now() + ms, cancel };
  }

  return {
    reschedule: () => schedule(nextIn()),
    stop(): void {
      stopped = true;
      timer?.cancel();
    },
  };
}
