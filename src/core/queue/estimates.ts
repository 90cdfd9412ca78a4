import type { Outcome } from "../protocol/attempt.js";
import type { BudgetResult } from "../protocol/decide.js";

/** A try that has less time than this would only blame a peer for our own haste. */
export const MIN_TRY_MS = 200;

/** How long the steps of one queue's attempts take, going by the last ones. */
export class Estimates {
  private countMs = 0;
  private answerMs = 0;
  private probeMs = 0;

  noteCount(results: readonly BudgetResult[], tookMs: number): void {
    if (!results.some(({ budget }) => budget.probe)) this.probeMs = 0;
    if (!results.some(({ count }) => count)) return;
    const replies = results.flatMap(({ count }) => count?.replies ?? []);
    const answers = replies.filter(({ failure }) => failure === undefined);
    const slowest = Math.max(0, ...answers.map((reply) => reply.tookMs ?? 0));
    // A peer that gave no answer may only have had too little time, so it does not bring the estimate down.
    this.answerMs = answers.length === replies.length ? slowest : Math.max(slowest, this.answerMs / 2);
    this.countMs = tookMs;
  }

  /** Without a probe, the time to confirm was one slow write, and says nothing of the next try. */
  noteConfirmation({ results, confirmMs }: Outcome): void {
    if (results.some(({ budget }) => budget.probe)) this.probeMs = confirmMs ?? this.probeMs;
  }

  /** The least time with which an attempt can succeed. A peer gets half of what is left, and a link's delay varies. */
  attemptMs(peerMs = this.answerMs): number {
    return MIN_TRY_MS + 2.2 * peerMs + this.probeMs;
  }

  /** How long a dry count may take before an attempt that has `remainingMs` in all. Zero if both do not fit. */
  dryCountMs(remainingMs: number): number {
    const spare = remainingMs - this.attemptMs(this.countMs);
    return spare > 1.5 * this.countMs ? Math.min(spare, Math.max(4 * this.countMs, remainingMs / 10)) : 0;
  }
}
