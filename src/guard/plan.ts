import { type Budget, type Pacing, pacingOf } from "../budget/budget.js";
import type { Standing } from "../budget/judge.js";
import type { Mode } from "./tally.js";

const MAX_BATCH = 256;

export interface Plan {
  readonly mode: Mode;
  readonly size: number;
}

/** How the next attempt goes, and how many of the waiting claims it takes, by the standing last seen. */
export function planRound(
  budget: Budget,
  defaultPacing: Pacing,
  standing: Standing | undefined,
  waiting: number,
): Plan {
  const room = Math.min(standing?.room ?? 0, MAX_BATCH);
  if (pacingOf(budget, defaultPacing) === "Parallel") return { mode: "parallel", size: room || 1 };
  const surplus = standing && budget.probe === undefined ? Math.min(standing.healthy - standing.expected, room) : 0;
  return Math.min(surplus, waiting) > 1 ? { mode: "surplus", size: surplus } : { mode: "locking", size: 1 };
}
