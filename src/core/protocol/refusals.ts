import { type Budget, titleOf } from "../budget/budget.js";
import { refusalFor, refuse, type Verdict } from "../budget/verdict.js";

/** Tells whoever asked to read the pod and its budgets again, and to start over. */
export const OUTDATED = refuse(
  "StaleView",
  "the pod or its budget changed while it was decided. It lifts with the next try.",
);

export function uncheckable(budget: Budget, error: unknown): Verdict {
  return refusalFor(error, `${titleOf(budget)} cannot be checked: `);
}

export function tooOld(budget: Budget): Verdict {
  return refuse(
    "StaleView",
    `the counts for ${titleOf(budget)} grew too old while it was decided. It lifts with the next try.`,
  );
}
