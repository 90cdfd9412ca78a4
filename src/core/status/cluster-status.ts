import { type Counts, type DomainCounts, isCounted, type Row, type UnhealthyPod } from "../model/counts.js";
import { plain } from "../model/text.js";

export interface DomainStatus {
  /** Empty for the pods whose domain is not known. */
  readonly name: string;
  readonly expectedPods: number;
  readonly currentHealthy: number;
  readonly surplusPods?: number;
}

export interface ClusterStatus {
  readonly name: string;
  readonly reachable: boolean;
  readonly unlisted?: boolean;
  readonly tooOld?: boolean;
  readonly expectedPods?: number;
  readonly surplusPods?: number;
  readonly currentHealthy?: number;
  readonly disruptionsInFlight?: number;
  readonly unhealthyPods?: readonly UnhealthyPod[];
  readonly expectedPodsDeclared?: boolean;
  readonly olderGuard?: boolean;
  readonly unsharedNamespaces?: readonly string[];
  readonly domains?: readonly DomainStatus[];
  readonly domainError?: string;
  readonly heldPods?: number;
  readonly frozenUntil?: string;
  readonly closedUntil?: string;
  readonly overriddenPods?: readonly string[];
  /** Only in this cluster's own row. */
  readonly state?: string;
  /** Beside counts, it says why `expectedPods` may be too low. */
  readonly error?: string;
}

function domainCountsOf({ name, expectedPods, currentHealthy, surplusPods = 0 }: DomainStatus): DomainCounts {
  return { name, expected: expectedPods, healthy: currentHealthy, surplus: surplusPods, pendingApproval: 0 };
}

function domainStatusOf({ name, expected, healthy, surplus }: DomainCounts): DomainStatus {
  return { name, expectedPods: expected, currentHealthy: healthy, ...(surplus && { surplusPods: surplus }) };
}

/** Durations differ from one poll to the next, and would make an unchanged status look changed. */
const timeless = (text: string): string => plain(text.replace(/ in \d+ m?s\b/g, " in time"), 512);

/** What only some of a budget's fields, or the Go original, add to a cluster's row. */
function extrasOf(counts: Counts): Partial<ClusterStatus> {
  const { knowsFeatures, unshared, domains, domainError, retained, freeze, closedUntil } = counts;
  return {
    ...(!knowsFeatures && { olderGuard: true }),
    ...(unshared?.length && { unsharedNamespaces: unshared }),
    ...(domains?.length && { domains: domains.map(domainStatusOf) }),
    ...(domainError && { domainError: timeless(domainError) }),
    ...(retained && { heldPods: retained }),
    ...(freeze && { frozenUntil: freeze.until }),
    ...(closedUntil && { closedUntil }),
  };
}

/** The inverse of `clusterStatus`, for those who have only the stored status. */
export function rowsOf({ clusters }: { readonly clusters: readonly ClusterStatus[] }): Row[] {
  return clusters.map(({ name: cluster, reachable, error, unhealthyPods: unhealthy = [], ...row }) => {
    const { expectedPods: expected = 0, currentHealthy: healthy = 0, disruptionsInFlight: leaving = 0 } = row;
    const counts = {
      expected,
      surplus: row.surplusPods,
      isDeclared: row.expectedPodsDeclared,
      healthy,
      leaving,
      unhealthy,
      sizeError: error,
      knowsFeatures: !row.olderGuard,
      unshared: row.unsharedNamespaces,
      domains: row.domains?.map(domainCountsOf),
      domainError: row.domainError,
      retained: row.heldPods,
      freeze: row.frozenUntil === undefined ? undefined : { until: row.frozenUntil },
      closedUntil: row.closedUntil,
      pendingApproval: 0,
      ageMs: 0,
    };
    return reachable
      ? { cluster, counts }
      : { cluster, failure: error ?? "", isUnlisted: row.unlisted, isTooOld: row.tooOld };
  });
}

export function clusterStatus(row: Row): ClusterStatus {
  const name = row.cluster;
  if (!isCounted(row)) {
    const causes = { ...(row.isUnlisted && { unlisted: true }), ...(row.isTooOld && { tooOld: true }) };
    return { name, reachable: false, ...causes, error: timeless(row.failure) };
  }
  const { expected, isDeclared, surplus, healthy, leaving, unhealthy, sizeError } = row.counts;
  return {
    name,
    reachable: true,
    expectedPods: expected,
    ...(isDeclared && { expectedPodsDeclared: true }),
    ...(surplus && { surplusPods: surplus }),
    currentHealthy: healthy,
    disruptionsInFlight: leaving,
    ...(unhealthy.length > 0 && { unhealthyPods: unhealthy.map(({ secondsLeft: _, ...pod }) => pod) }),
    ...(sizeError && { error: timeless(sizeError) }),
    ...extrasOf(row.counts),
  };
}
