import { assess } from "./assessment.js";
import type { Budget } from "./budget.js";
import { isCounted, type Row } from "./counts.js";
import { wayThatHolds } from "./judge.js";

/**
 * Whether fewer pods are known to be healthy than must be. A pod that cannot be counted may be healthy, so it shows a
 * breach only where the others alone have too many down.
 */
export function isBroken(budget: Budget, rows: readonly Row[]): boolean {
  const assessment = assess(budget, rows);
  if (budget.fault || wayThatHolds(assessment) !== undefined) return false;
  if (assessment.isComplete) return true;
  if (rows.some((row) => isCounted(row) && row.counts.sizeError && !budget.sizeOptional)) return false;
  if (rows.every((row) => isCounted(row) && !row.counts.unshared?.length)) return true;

  const { limit, withinOneCluster, withinOneDomain } = budget;
  return limit?.field === "maxUnavailable" && !limit.percent && !withinOneCluster && !withinOneDomain;
}
