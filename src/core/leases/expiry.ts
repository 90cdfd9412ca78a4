import { messageOf, pauseAfter } from "../../support/errors.js";
import { reach } from "../../support/telemetry/rare-branches.js";
import { within } from "../../support/time/deadline.js";
import { Loop } from "../../support/time/loop.js";
import { mapPooled } from "../../support/time/pool.js";
import type { LiveReads } from "../cache/live.js";
import { STORE_CALL_MS } from "../cache/store.js";
import { DEFAULT_GRACE_SECONDS, isFinished, type Pod } from "../model/pod.js";
import { hasRestarted, isPutOff, type Reservation } from "../model/reservation.js";
import { assertInvariant } from "../model/verdict.js";
import { allOf, type Entry, isEmpty, isLock, LOCK_MS, versionOf } from "./entries.js";
import type { LeaseCache, LeaseContext } from "./lease-cache.js";
import { AFTER_GONE_MS, GONE_POD_MS } from "./timing.js";
import type { LeaseWriter } from "./writer.js";

const RETRY_MS = 1_000;
const RESTART_CHECK_MS = 5_000;
/** For a kubelet to hear of an update, and for every cache to show what it did. The pod's grace period comes on top. */
const RESTART_MARGIN_MS = 30_000;
/** A restart that has not come after this long counts as a crash when it does. */
const MAX_RESTART_MS = 3_600_000;
/** Sweeping a little late lets one write take many entries, and lets a busy Lease's own writes do it. */
const SLACK_MS = 500;
/** A Lease that has been empty this long is deleted. */
const IDLE_MS = 30_000;

/** Why a reservation that was due has stayed. */
interface Postponement {
  /** When its pod may be read again, or when it ends if the pod is gone. */
  readonly until: number;
  readonly isPodGone: boolean;
  /** Since then, nothing has kept the kubelet from a restart. */
  readonly restartDueSince?: number | undefined;
}

/** Ends one namespace's entries when their time has come, and deletes its Lease once that is idle. */
export class Expiry {
  /** By an entry's version. */
  private readonly postponed = new Map<string, Postponement>();
  private readonly loop: Loop;

  /** `onVacant` hears that nothing is stored and nothing is under way, so that the namespace can be forgotten. */
  constructor(
    private readonly context: LeaseContext & { readonly live: Pick<LiveReads, "pod"> },
    private readonly cache: LeaseCache,
    private readonly writer: LeaseWriter,
    private readonly onVacant: () => void,
  ) {
    const step = (): Promise<number> => this.sweep().then(() => Math.max(this.nextSweepIn(), SLACK_MS));
    const task = `tidy the Lease for namespace ${context.namespace}`;
    this.loop = new Loop({ ...context, step, task, retryMs: RETRY_MS });
  }

  reschedule(): void {
    this.loop.wakeIn(this.nextSweepIn());
  }

  stop(): void {
    this.loop.stop();
  }

  private nextSweepIn(): number {
    const { cache } = this;
    if (!isEmpty(cache.unsaved)) return 0;
    if (cache.incompleteFor() > 0) return cache.incompleteFor() + SLACK_MS;
    if (cache.stored?.value.damage) return 0;

    const dueTimes = allOf(cache.entries()).map((entry) => this.dueIn(entry));
    return Math.max(0, dueTimes.length > 0 ? Math.min(...dueTimes) : this.idleIn()) + SLACK_MS;
  }

  private dueIn(entry: Entry): number {
    const { timing, clock } = this.context;
    if (isLock(entry)) return LOCK_MS - this.cache.age(entry);
    const postponement = this.postponed.get(versionOf(entry));
    if (postponement) return postponement.until - clock.now();
    // With no UID, no read can tell whether the pod went, so the reservation lasts as if it had.
    return timing.boundMs(entry.collection) + (entry.uid ? 0 : AFTER_GONE_MS) - this.cache.age(entry);
  }

  private async sweep(): Promise<void> {
    const { cache, writer } = this;
    if (!isEmpty(cache.unsaved)) await writer.add((entries) => entries);
    if (cache.incompleteFor() > 0) return;

    const present = new Set(cache.entries().reservations.map(versionOf));
    for (const version of this.postponed.keys()) {
      if (!present.has(version)) this.postponed.delete(version);
    }
    // Chosen before the live reads: a renewal that lands meanwhile is another version, and stays.
    const due = allOf(cache.entries()).filter((entry) => this.dueIn(entry) <= 0);
    const arePast = due.every(
      (entry) => isLock(entry) || cache.age(entry) >= this.context.timing.boundMs(entry.collection),
    );
    assertInvariant(3, arePast, "a reservation would end while its delete can still commit");
    const ended = new Set<string>();
    await mapPooled(due, 8, async (entry) => {
      if (isLock(entry) || (await this.hasEnded(entry))) ended.add(versionOf(entry));
    });

    if (ended.size > 0 || cache.stored?.value.damage) await writer.end((entry) => ended.has(versionOf(entry)));
    else if (isEmpty(cache.entries()) && this.idleIn() <= 0) await this.removeLease();
  }

  /**
   * This is invariant 3, for a reservation that is due. Past its bound the delete cannot commit any more, so a
   * pod that a live read then finds is here to stay. A pod that went keeps its reservation until no fresh
   * cache can still show it, and so does one whose UID we never knew. A restart in place that has committed
   * is invisible until the kubelet acts on it, so its reservation stays until the pod is back, or the kubelet has
   * had its time.
   */
  private async hasEnded(entry: Reservation): Promise<boolean> {
    const { namespace, live, clock, onError } = this.context;
    if (!entry.uid || this.postponed.get(versionOf(entry))?.isPodGone) return true;

    let pod: Pod | undefined;
    try {
      pod = await within(clock, STORE_CALL_MS, undefined, (deadline) => live.pod(namespace, entry.pod, deadline));
    } catch (error) {
      reach("the pod of a reservation that is due cannot be read");
      onError(`cannot tell whether pod ${namespace}/${entry.pod} has gone: ${messageOf(error)}`);
      this.postpone(entry, pauseAfter(error, RETRY_MS), { isPodGone: false });
      return false;
    }
    if (pod?.uid !== entry.uid || pod.terminating || (entry.restart && isFinished(pod))) {
      this.postpone(entry, Math.max(AFTER_GONE_MS, GONE_POD_MS - this.cache.age(entry)), { isPodGone: true });
      return false;
    }
    if (this.awaitsRestart(pod, entry)) return false;
    reach("an unused approval expires");
    return true;
  }

  private awaitsRestart(pod: Pod, entry: Reservation): boolean {
    const { restart } = entry;
    const leftMs = MAX_RESTART_MS - this.cache.age(entry);
    if (!restart || pod.containers === restart.containers || hasRestarted(pod, restart) || leftMs <= 0) {
      return false;
    }

    const now = this.context.clock.now();
    const earlier = this.postponed.get(versionOf(entry))?.restartDueSince;
    const restartDueSince = isPutOff(pod, restart, this.context.clock.wallTime(), leftMs) ? now : (earlier ?? now);
    const graceMs = 1000 * (pod.delays?.graceSeconds ?? DEFAULT_GRACE_SECONDS);
    if (now - restartDueSince >= graceMs + RESTART_MARGIN_MS) return false;
    reach("a restart outlasts its bound");
    this.postpone(entry, RESTART_CHECK_MS, { isPodGone: false, restartDueSince });
    return true;
  }

  private postpone(entry: Reservation, ms: number, why: Omit<Postponement, "until">): void {
    const version = versionOf(entry);
    this.postponed.set(version, { ...this.postponed.get(version), ...why, until: this.context.clock.now() + ms });
  }

  private idleIn(): number {
    return this.cache.changedAt + IDLE_MS - this.context.clock.now();
  }

  private async removeLease(): Promise<void> {
    const { store, clock } = this.context;
    const { stored } = this.cache;
    if (!stored) return this.writer.isBusy ? undefined : this.onVacant();
    const outcome = await within(clock, STORE_CALL_MS, undefined, (deadline) => store.remove(stored, deadline));
    if (outcome === "removed") this.cache.learn(undefined, stored);
    else await this.writer.apply((entries) => entries);
  }
}
