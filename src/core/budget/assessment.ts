import type { Budget } from "./budget.js";
import { isCounted, NO_COUNTS, type Row, total, type Uncounted } from "./counts.js";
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
  /** How many of this cluster's may be unhealthy under `withinOneCluster`. Zero without it. */
  readonly ownLimit: number;
  /** What is left of that, which may be negative. Undefined unless every other cluster is whole. */
  readonly ownRoom: number | undefined;
  /** How many healthy pods could go from this cluster. */
  readonly room: number;
  /** How many of the pods in question would take their places with them, and so need no room and no pacing. */
  readonly spare: number;
}

export function shortClusters(rows: readonly Row[]): string[] {
  return rows
    .filter((row) => !isCounted(row) || row.counts.healthy < row.counts.expected)
    .map(({ cluster }) => cluster);
}

/**
 * The first row is this cluster's. Counting a silent cluster as down is safe for an integer minAvailable alone: the healthy count
 * is then a lower bound, and the desired number does not shrink with the pods that we cannot see.
 */
export function assess(budget: Budget, rows: readonly Row[], spare = 0): Assessment {
  const expected = total(rows, "expected");
  const healthy = total(rows, "healthy");
  const desired = desiredHealthy(budget.limit, expected, total(rows, "surplus"));
  const needsSize = dependsOnSize(budget.limit);
  const blockers = rows.flatMap((row): Uncounted[] => {
    if (!isCounted(row)) return needsSize || !budget.countsUnreachableAsDown ? [row] : [];
    return needsSize && row.counts.sizeError ? [{ cluster: row.cluster, failure: row.counts.sizeError }] : [];
  });
  const isComplete = rows.every((row) => isCounted(row) && !row.counts.sizeError);
  const own = rows[0] && isCounted(rows[0]) ? rows[0].counts : NO_COUNTS;
  const ownLimit = budget.withinOneCluster
    ? own.expected - desiredHealthy(budget.withinOneCluster, own.expected, own.surplus)
    : 0;
  const ownRoom =
    budget.withinOneCluster && isComplete && shortClusters(rows.slice(1)).length === 0
      ? own.healthy - own.expected + ownLimit
      : undefined;
  const room = blockers.length > 0 ? 0 : Math.max(0, healthy - desired, ownRoom ?? 0);
  return {
    expected,
    healthy,
    desired,
    blockers,
    isComplete,
    ownLimit,
    ownRoom,
    room,
    spare: budget.probe === undefined ? spare : 0,
  };
}
