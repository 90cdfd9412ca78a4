import type { Rounds } from "../protocol/decide.js";

/** A try that has less time than this would only blame a peer for our own haste. */
export const MIN_TRY_MS = 200;

/** How long the steps of one queue's attempts take, going by the last ones. */
export class Estimates {
  private countMs = 0;
  private answerMs = 0;
  private probeMs = 0;

  note(rounds: Rounds, tookMs: number): void {
    const probeMs = rounds[0]?.probeMs;
    // Without a probe, that time was one slow write or a probe that has been removed, and says nothing of the next try.
    this.probeMs = rounds.some(({ budget }) => budget.probe) ? (probeMs ?? this.probeMs) : 0;
    if (!rounds.some(({ count }) => count)) return;
    const replies = rounds.flatMap(({ count }) => count?.replies ?? []);
    const answers = replies.filter(({ failure }) => failure === undefined);
    const slowest = Math.max(0, ...answers.map((reply) => reply.tookMs ?? 0));
    // A peer that gave no answer may only have had too little time, so it does not bring the estimate down.
    this.answerMs = answers.length === replies.length ? slowest : Math.max(slowest, this.answerMs / 2);
    // A count that reused a reply took less than the next one may.
    this.countMs = Math.max(tookMs - (probeMs ?? 0), slowest);
  }

  /** The least time with which an attempt can succeed. A peer gets half of what is left, and a link's delay varies. */
  attemptMs(peerMs = this.answerMs): number {
    return MIN_TRY_MS + 2.2 * peerMs + this.probeMs;
  }

  /** How long a forecast may take before an attempt that has `remainingMs` in all. Zero if both do not fit. */
  forecastMs(remainingMs: number): number {
    const spare = remainingMs - this.attemptMs(this.countMs);
    return spare > 1.5 * this.countMs ? Math.min(spare, Math.max(4 * this.countMs, remainingMs / 10)) : 0;
  }
}
