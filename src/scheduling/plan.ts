import { type Budget, type Pacing, pacingOf } from "../budget/budget.js";
import type { Assessment } from "../budget/judge.js";
import type { Mode } from "../protocol/decide.js";

const MAX_BATCH = 256;

export interface Plan {
  readonly mode: Mode;
  readonly size: number;
}

/** How the next attempt goes, and how many of the waiting candidates it takes, by the assessment last seen. */
export function planRound(
  budget: Budget,
  defaultPacing: Pacing,
  assessment: Assessment | undefined,
  waiting: number,
): Plan {
  const room = Math.min(assessment?.room ?? 0, MAX_BATCH);
  if (pacingOf(budget, defaultPacing) === "Parallel") return { mode: "parallel", size: room || 1 };
  const surplus =
    assessment && budget.probe === undefined ? Math.min(assessment.healthy - assessment.expected, room) : 0;
  return Math.min(surplus, waiting) > 1 ? { mode: "surplus", size: surplus } : { mode: "locking", size: 1 };
}
