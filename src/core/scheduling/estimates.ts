import type { Budget } from "../budget/budget.js";
import type { Round } from "../protocol/decide.js";

/** A try that has less time than this would only blame a peer for our own haste. */
export const MIN_TRY_MS = 200;

/** How long one budget's steps take, going by the last ones. */
export interface Estimates {
  note(budget: Budget, round: Round, tookMs: number): void;
  /** The least time with which an attempt can succeed. */
  attemptMs(): number;
  /** How long a read-only count may take before an attempt that has `remainingMs` in all. Zero if both do not fit. */
  readOnlyMs(remainingMs: number): number;
}

export function createEstimates(): Estimates {
  let [countMs, answerMs, probeMs] = [0, 0, 0];
  // A peer gets half of the time that is left, and a link's delay varies.
  const needed = (peerMs: number): number => MIN_TRY_MS + 2.2 * peerMs + probeMs;
  return {
    note({ probe }, { count, probeMs: probed }, tookMs) {
      // Without a probe, that time was one slow write or a probe that has been removed, and says nothing of the next try.
      probeMs = probe ? (probed ?? probeMs) : 0;
      if (!count) return;
      const answers = count.replies.filter(({ failure }) => failure === undefined);
      const slowest = Math.max(0, ...answers.map((reply) => reply.tookMs ?? 0));
      // A peer that gave no answer may only have had too little time, so it does not bring the estimate down.
      answerMs = answers.length === count.replies.length ? slowest : Math.max(slowest, answerMs / 2);
      // A count that reused a reply took less than the next one may.
      countMs = Math.max(tookMs - (probed ?? 0), slowest);
    },
    attemptMs: () => needed(answerMs),
    readOnlyMs(remainingMs) {
      const spare = remainingMs - needed(countMs);
      return spare > 1.5 * countMs ? Math.min(spare, Math.max(4 * countMs, remainingMs / 10)) : 0;
    },
  };
}
