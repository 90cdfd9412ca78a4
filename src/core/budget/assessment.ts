import type { Budget } from "./budget.js";
import { isCounted, NO_COUNTS, type Row, total, type Uncounted } from "./counts.js";
import { type DomainRoom, largestDomainLimit, openDomains, roomiestDomain } from "./domain.js";
import { dependsOnSize, desiredHealthy } from "./limit.js";
import { isPaused } from "./pause.js";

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
  /** Under `withinOneDomain`: the domains that may have pods down. */
  readonly openDomains: readonly DomainRoom[];
  /** The most that may be down by either of those two ways, wherever they are open. */
  readonly secondLimit: number;
  /** The open domain from which this cluster could lose the most pods. */
  readonly roomiestDomain: DomainRoom | undefined;
  /** A freeze, or the lack of a window, leaves no room. */
  readonly isPaused: boolean;
  /** The room under the main limit, which any pod of any cluster can use. */
  readonly sharedRoom: number;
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
  const isAllShared = rows.every((row) => !isCounted(row) || !row.counts.unshared?.length);
  const isComplete = isAllShared && rows.every((row) => isCounted(row) && !row.counts.sizeError);
  const own = rows[0] && isCounted(rows[0]) ? rows[0].counts : NO_COUNTS;
  const ownLimit = budget.withinOneCluster
    ? own.expected - desiredHealthy(budget.withinOneCluster, own.expected, own.surplus)
    : 0;
  const ownRoom =
    budget.withinOneCluster && isComplete && shortClusters(rows.slice(1)).length === 0
      ? own.healthy - own.expected + ownLimit
      : undefined;
  const open = budget.withinOneDomain && isComplete ? openDomains(budget.withinOneDomain, rows) : [];
  const roomiest = roomiestDomain(open, own);
  const paused = isPaused(rows);
  const isClosed = blockers.length > 0 || !isAllShared || paused;
  const sharedRoom = isClosed ? 0 : Math.max(0, healthy - desired);
  const room = isClosed ? 0 : Math.max(sharedRoom, ownRoom ?? 0, roomiest?.room ?? 0);
  return {
    expected,
    healthy,
    desired,
    blockers,
    isComplete,
    ownLimit,
    ownRoom,
    openDomains: open,
    secondLimit: Math.max(ownLimit, budget.withinOneDomain ? largestDomainLimit(budget.withinOneDomain, rows) : 0),
    roomiestDomain: roomiest,
    isPaused: paused,
    sharedRoom,
    room,
    spare: budget.probe === undefined ? spare : 0,
  };
}
