import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { mapPooled } from "../../support/time/pool.js";
import { assertInvariant } from "../budget/invariant.js";
import { DEFAULT_GRACE_SECONDS, isFinished, type Pod } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import type { Reservation } from "../budget/reservation.js";
import { hasRestarted, isPutOff } from "../budget/restart.js";
import { messageOf, pauseAfter } from "../budget/verdict.js";
import { allOf, type Entry, isEmpty, isLock, LOCK_MS, versionOf } from "./entries.js";
import type { RecordCache } from "./record-cache.js";
import { type RecordWriter, STORE_CALL_MS } from "./record-writer.js";
import type { LeaseStore } from "./store.js";
import type { Timing } from "./timing.js";

const RETRY_MS = 1_000;
const RESTART_CHECK_MS = 5_000;
/** For a kubelet to hear of an update, and for every cache to show what it did. The pod's grace period comes on top. */
const RESTART_MARGIN_MS = 30_000;
/** A restart that has not come after this long counts as a crash when it does. */
const MAX_RESTART_MS = 3_600_000;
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

/** Why a reservation that was due has stayed. */
interface Postponement {
  /** When its pod may be read again, or when it ends if the pod is gone. */
  readonly until: number;
  readonly isPodGone: boolean;
  /** Since then, nothing has kept the kubelet from a restart. */
  readonly restartDueSince?: number | undefined;
}

/** Ends one namespace's entries when their time has come, and deletes its record once it is idle. */
export class Sweeper {
  private readonly options: SweeperOptions;
  private readonly clock: Clock;
  private readonly cached: RecordCache;
  /** By an entry's version. */
  private readonly postponed = new Map<string, Postponement>();
  private timer: { readonly at: number; readonly cancel: () => void } | undefined;
  private isSweeping = false;
  private isStopped = false;

  constructor(options: SweeperOptions) {
    this.options = options;
    this.clock = options.clock;
    this.cached = options.cached;
  }

  reschedule(): void {
    this.schedule(this.nextSweepIn());
  }

  stop(): void {
    this.isStopped = true;
    this.timer?.cancel();
  }

  /** A sweep is only ever brought forward. Otherwise a record that keeps changing would never be swept. */
  private schedule(ms: number): void {
    if (this.isStopped || this.isSweeping) return;
    const at = this.clock.now() + ms;
    if (this.timer && this.timer.at <= at) return;
    this.timer?.cancel();
    this.timer = { at, cancel: this.clock.after(ms, () => void this.run()) };
  }

  private nextSweepIn(): number {
    const { cached } = this;
    if (!isEmpty(cached.unsaved())) return 0;
    if (cached.incompleteFor() > 0) return cached.incompleteFor() + SLACK_MS;
    if (cached.stored()?.damage) return 0;

    const dueTimes = allOf(cached.entries()).map((entry) => this.dueIn(entry));
    const soonest = dueTimes.length > 0 ? Math.min(...dueTimes) : this.options.timing.idleMs - cached.quietFor();
    return Math.max(0, soonest) + SLACK_MS;
  }

  private dueIn(entry: Entry): number {
    if (isLock(entry)) return LOCK_MS - this.cached.age(entry);
    const postponement = this.postponed.get(versionOf(entry));
    if (postponement) return postponement.until - this.clock.now();

    const { timing } = this.options;
    // With no UID, no read can tell whether the pod went, so the reservation lasts as if it had.
    const lifetime = timing.boundMs(entry.collection) + (entry.uid ? 0 : timing.afterGoneMs);
    return lifetime - this.cached.age(entry);
  }

  private async run(): Promise<void> {
    this.timer = undefined;
    this.isSweeping = true;
    let waitMs: number;
    try {
      await this.sweep();
      waitMs = this.nextSweepIn();
    } catch (error) {
      this.options.onError(`cannot tidy the Lease for namespace ${this.options.namespace}: ${messageOf(error)}`);
      waitMs = pauseAfter(error, RETRY_MS);
    }
    this.isSweeping = false;
    this.schedule(Math.max(waitMs, SLACK_MS));
  }

  private async sweep(): Promise<void> {
    const { cached, writer } = this.options;
    if (!isEmpty(cached.unsaved())) await writer.add((entries) => entries);
    if (cached.incompleteFor() > 0) return;

    this.forgetPostponementsOfEnded();
    // Chosen before the live reads: a renewal that lands meanwhile is another version, and stays.
    const due = allOf(cached.entries()).filter((entry) => this.dueIn(entry) <= 0);
    for (const entry of due) this.assertPastBound(entry);
    const ended = new Set<string>();
    await mapPooled(due, 8, async (entry) => {
      if (isLock(entry) || (await this.hasEnded(entry))) ended.add(versionOf(entry));
    });

    const needsWrite = ended.size > 0 || cached.stored()?.damage !== undefined;
    if (needsWrite) await writer.end((entry) => ended.has(versionOf(entry)));
    else await this.removeIfIdle();
  }

  private assertPastBound(entry: Entry): void {
    const isPast = isLock(entry) || this.cached.age(entry) >= this.options.timing.boundMs(entry.collection);
    assertInvariant(3, isPast, "a reservation would end while its delete can still commit");
  }

  private forgetPostponementsOfEnded(): void {
    const present = new Set(this.cached.entries().reservations.map(versionOf));
    for (const version of this.postponed.keys()) {
      if (!present.has(version)) this.postponed.delete(version);
    }
  }

  /**
   * This is invariant 3, for a reservation that is due. Past its bound the delete cannot commit any more, so a
   * pod that a live read then finds is here to stay. A pod that went keeps its reservation until no usable
   * cache can still show it, and so does one whose UID we never knew. A restart in place that has committed
   * is invisible until the kubelet acts on it, so its reservation stays until the pod is back, or the kubelet has
   * had its time.
   */
  private async hasEnded(entry: Reservation): Promise<boolean> {
    const { namespace, timing, readPod, onError } = this.options;
    if (!entry.uid || this.postponed.get(versionOf(entry))?.isPodGone) return true;

    let pod: Pod | undefined;
    try {
      pod = await within(this.clock, STORE_CALL_MS, undefined, (deadline) => readPod(namespace, entry.pod, deadline));
    } catch (error) {
      reach("the pod of a reservation that is due cannot be read");
      onError(`cannot tell whether pod ${namespace}/${entry.pod} has gone: ${messageOf(error)}`);
      this.postpone(entry, pauseAfter(error, RETRY_MS), { isPodGone: false });
      return false;
    }
    if (pod?.uid !== entry.uid || pod.terminating || (entry.restart && isFinished(pod))) {
      this.postpone(entry, Math.max(timing.afterGoneMs, timing.keepMs - this.cached.age(entry)), { isPodGone: true });
      return false;
    }
    if (this.awaitsRestart(pod, entry)) return false;
    reach("an unused approval lapses");
    return true;
  }

  private awaitsRestart(pod: Pod, entry: Reservation): boolean {
    const { restart } = entry;
    const leftMs = MAX_RESTART_MS - this.cached.age(entry);
    if (!restart || pod.containers === restart.containers || hasRestarted(pod, restart) || leftMs <= 0) return false;

    const now = this.clock.now();
    const earlier = this.postponed.get(versionOf(entry))?.restartDueSince;
    const restartDueSince = isPutOff(pod, restart, this.clock.wallTime(), leftMs) ? now : (earlier ?? now);
    const graceMs = 1000 * (pod.delays?.graceSeconds ?? DEFAULT_GRACE_SECONDS);
    if (now - restartDueSince >= graceMs + RESTART_MARGIN_MS) return false;
    reach("a restart outlasts its bound");
    this.postpone(entry, RESTART_CHECK_MS, { isPodGone: false, restartDueSince });
    return true;
  }

  private postpone(entry: Reservation, ms: number, why: Omit<Postponement, "until">): void {
    const version = versionOf(entry);
    this.postponed.set(version, { ...this.postponed.get(version), ...why, until: this.clock.now() + ms });
  }

  private async removeIfIdle(): Promise<void> {
    const { namespace, timing, store, cached, writer, onVacant } = this.options;
    if (!isEmpty(cached.entries()) || cached.quietFor() < timing.idleMs) return;

    const stored = cached.stored();
    if (!stored) {
      if (!writer.isBusy()) onVacant();
      return;
    }
    const remove = (deadline: Deadline): Promise<"removed" | "conflict"> => store.remove(namespace, stored, deadline);
    if ((await within(this.clock, STORE_CALL_MS, undefined, remove)) === "removed") cached.learn(undefined, stored);
    else await writer.refresh();
  }
}
