import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import { type Budget, versionOfBudget } from "../budget/budget.js";
import { assertInvariant } from "../budget/invariant.js";
import { isSamePod, type Pod } from "../budget/pod.js";
import { covering } from "../budget/triage.js";
import type { Verdict } from "../budget/verdict.js";
import { MAX_VIEW_AGE_MS } from "../cache/mirrors.js";
import type { Cache } from "../counting/cache.js";
import type { LeaseTable } from "../leases/table.js";
import type { Candidate, Disruption } from "./candidate.js";
import { uncheckable } from "./refusals.js";

/** A pod that was read longer ago than this is read again before it is approved. */
const REREAD_MS = 1_000;

export interface NominationOptions {
  readonly cache: Pick<Cache, "mirrors" | "live" | "budgets">;
  readonly table: Pick<LeaseTable, "isVisible">;
  readonly clock: Clock;
}

/** What an approval rests on. */
export interface Grounds {
  readonly reservationId: string;
  /** The date of the count that found room, on our clock. */
  readonly countedAsOf: number;
}

function versionsOf(budgets: readonly Budget[]): string {
  return budgets.map(versionOfBudget).sort().join();
}

/**
 * The protocol's end of a candidate. Every counted approval passes through `approve`, which the code that
 * schedules attempts cannot reach. So a fault there can delay or refuse a pod, and never approve one.
 *
 * A request may wait for as long as the webhook's timeout, and meanwhile its budget may be cut or its pod
 * get a pre-activity. It must be judged by what holds when it is approved, so any change starts it over.
 */
export class Nomination {
  readonly candidate: Candidate;
  private readonly options: NominationOptions;
  private readonly answer = Promise.withResolvers<Verdict>();
  private readonly budgetVersions: string;
  private readonly cachedAtFirst: Pod | undefined;
  private lastRead: { readonly at: number; readonly pod: Promise<Pod | undefined> };
  private wasWrongGuess = false;
  private isOpen = true;

  constructor(options: NominationOptions, disruption: Disruption) {
    const { pod, liveRead } = disruption;
    this.options = options;
    this.candidate = { ...disruption, isOutdated: () => this.isOutdated() };
    this.budgetVersions = versionsOf(disruption.covering);
    this.cachedAtFirst = this.cachedPod();
    this.lastRead = { at: options.clock.now(), pod: liveRead ?? Promise.resolve(pod) };
    if (liveRead) void this.checkGuess(liveRead);
  }

  /** Resolves only through `approve`. */
  get verdict(): Promise<Verdict> {
    return this.answer.promise;
  }

  /** Resolves to whether the pod and its budgets are still as they were read. */
  async isCurrent(deadline: Deadline): Promise<boolean> {
    const { cache, clock } = this.options;
    const { pod } = this.candidate;
    if (clock.now() - this.lastRead.at > REREAD_MS) {
      this.lastRead = { at: clock.now(), pod: cache.live.pod(pod.namespace, pod.name, deadline) };
    }
    const [read, budgets] = await Promise.all([this.lastRead.pod, cache.budgets(pod.namespace, deadline)]);
    return isSamePod(read, pod) && !this.hasCachedPodChanged() && this.isCoveredAsBefore(budgets);
  }

  /** Returns false if the request has been answered, if its client has left, or if the grounds do not hold. */
  approve(verdict: Verdict, grounds: Grounds, now: number): boolean {
    if (!this.isOpen || this.candidate.deadline.signal.aborted) return false;
    this.isOpen = false;
    try {
      this.assertGrounds(grounds, now);
    } catch (error) {
      this.answer.resolve(uncheckable(this.candidate.budgets[0], error));
      return false;
    }
    this.answer.resolve(verdict);
    return true;
  }

  isAnswered(): boolean {
    return !this.isOpen;
  }

  close(): void {
    this.isOpen = false;
  }

  private assertGrounds({ reservationId, countedAsOf }: Grounds, now: number): void {
    const isVisible = this.options.table.isVisible(this.candidate.pod.namespace, reservationId);
    assertInvariant(2, isVisible, "the pod would go without a reservation");
    assertInvariant(6, now - countedAsOf <= MAX_VIEW_AGE_MS, "the pod would go on a count that is too old");
  }

  private async checkGuess(liveRead: Promise<Pod | undefined>): Promise<void> {
    // Whoever began the read reports its failure.
    const read = await liveRead.catch(() => undefined);
    this.wasWrongGuess = !isSamePod(read, this.candidate.pod);
  }

  private isOutdated(): boolean {
    if (this.wasWrongGuess || this.hasCachedPodChanged()) return true;
    const budgets = this.options.cache.mirrors.XPodDisruptionBudget;
    return budgets.usable() && !this.isCoveredAsBefore(budgets.list(this.candidate.pod.namespace));
  }

  /** The cache may lag behind the live read, so only a change that arrives after that read says anything. */
  private hasCachedPodChanged(): boolean {
    const cached = this.cachedPod();
    return cached !== this.cachedAtFirst && !isSamePod(cached, this.candidate.pod);
  }

  private cachedPod(): Pod | undefined {
    const { namespace, name } = this.candidate.pod;
    return this.options.cache.mirrors.Pod.get(namespace, name);
  }

  private isCoveredAsBefore(budgets: readonly Budget[]): boolean {
    return versionsOf(covering(budgets, this.candidate.pod)) === this.budgetVersions;
  }
}
