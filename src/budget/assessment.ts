import type { Budget } from "./budget.js";
import { isCounted, type Row, total, type Uncounted } from "./counts.js";
import { dependsOnSize, desiredHealthy } from "./limit.js";

/** A budget's arithmetic over all clusters. */
export interface Assessment {
  readonly expected: number;
  readonly healthy: number;
  readonly desired: number;
  /** Clusters that keep this budget from deciding at all. */
  readonly blockers: readonly Uncounted[];
  /** Whether every cluster's healthy and expected pods are known. */
  readonly isComplete: boolean;
  /** How many healthy pods could go. */
  readonly room: number;
  /** How many of those would still leave every expected pod healthy, and so need not be paced. */
  readonly surplus: number;
}

/**
 * Counting a silent cluster as down is safe for an integer minAvailable alone: the healthy count
 * is then a lower bound, and the desired number does not shrink with the pods that we cannot see.
 */
export function assess(budget: Budget, rows: readonly Row[]): Assessment {
  const expected = total(rows, "expected");
  const healthy = total(rows, "healthy");
  const desired = desiredHealthy(budget.limit, expected);
  const needsSize = dependsOnSize(budget.limit);
  const blockers = rows.flatMap((row): Uncounted[] => {
    if (!isCounted(row)) return needsSize || !budget.countsUnreachableAsDown ? [row] : [];
    return needsSize && row.counts.sizeError ? [{ cluster: row.cluster, failure: row.counts.sizeError }] : [];
  });
  const isComplete = rows.every((row) => isCounted(row) && !row.counts.sizeError);
  const room = blockers.length > 0 ? 0 : Math.max(0, healthy - desired);
  const surplus = isComplete && budget.probe === undefined ? Math.max(0, Math.min(room, healthy - expected)) : 0;
  return { expected, healthy, desired, blockers, isComplete, room, surplus };
}
