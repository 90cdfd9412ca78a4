import type { Assessment } from "../budget/assessment.js";
import type { Pacing } from "../budget/budget.js";
import type { Candidate } from "../protocol/candidate.js";

const MAX_BATCH = 256;

export function timeLeft(candidates: readonly Candidate[]): number {
  return candidates.reduce((most, { deadline }) => Math.max(most, deadline.remaining()), 0);
}

/**
 * Picks the candidates for the next attempt: as many as the room last seen, so that their reservations do
 * not crowd each other out, and the oldest of those that have time enough to see it through.
 */
export function planBatch(
  waiting: readonly Candidate[],
  pacing: Pacing,
  assessment: Assessment | undefined,
  attemptMs: number,
): Candidate[] {
  const size = Math.max(1, assessment?.spare ?? 0, pacing === "Parallel" ? (assessment?.room ?? 0) : 0);
  const enough = Math.min(attemptMs, timeLeft(waiting) - 1);
  const able = waiting.filter(({ deadline }) => deadline.remaining() >= enough);
  return (able.length > 0 ? able : waiting).slice(0, Math.min(size, MAX_BATCH));
}
