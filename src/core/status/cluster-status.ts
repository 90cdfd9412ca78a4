import { assess } from "../budget/assessment.js";
import { type Counts, type DomainCounts, type Row, type UnhealthyPod, withSurplusExpected } from "../budget/counts.js";
import { plain } from "../budget/text.js";
import type { Facts, Findings } from "./conditions.js";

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
  readonly unselectedPods?: number;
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

export interface Assessed extends Facts {
  readonly stored: readonly ClusterStatus[];
}

function domainCountsOf({ name, expectedPods, currentHealthy, surplusPods = 0 }: DomainStatus): DomainCounts {
  return { name, expected: expectedPods, healthy: currentHealthy, surplus: surplusPods, contested: 0 };
}

function domainStatusOf({ name, expected, healthy, surplus }: DomainCounts): DomainStatus {
  return { name, expectedPods: expected, currentHealthy: healthy, ...(surplus && { surplusPods: surplus }) };
}

/** Durations differ from one round to the next, and would make an unchanged status look changed. */
const timeless = (text: string): string => plain(text.replace(/ in \d+ m?s\b/g, " in time"), 512);

/** What only some of a budget's fields, or an older guard, add to a cluster's row. */
function extrasOf(counts: Counts): Partial<ClusterStatus> {
  const { knowsFleetShapes, unshared, domains, domainError, held, freeze, closedUntil } = counts;
  return {
    ...(!knowsFleetShapes && { olderGuard: true }),
    ...(unshared?.length && { unsharedNamespaces: unshared }),
    ...(domains?.length && { domains: domains.map(domainStatusOf) }),
    ...(domainError && { domainError: timeless(domainError) }),
    ...(held && { heldPods: held }),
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
      healthy,
      leaving,
      unhealthy,
      unselected: row.unselectedPods,
      sizeError: error,
      knowsFleetShapes: !row.olderGuard,
      unshared: row.unsharedNamespaces,
      domains: row.domains?.map(domainCountsOf),
      domainError: row.domainError,
      held: row.heldPods,
      freeze: row.frozenUntil === undefined ? undefined : { until: row.frozenUntil },
      closedUntil: row.closedUntil,
      contested: 0,
      ageMs: 0,
    };
    return reachable
      ? { cluster, counts }
      : { cluster, failure: error ?? "", isUnlisted: row.unlisted, isTooOld: row.tooOld };
  });
}

function clusterStatus({
  name,
  counts,
  failure = "",
  isUnlisted,
  isTooOld,
}: Findings["clusters"][number]): ClusterStatus {
  if (!counts)
    return {
      name,
      reachable: false,
      ...(isUnlisted && { unlisted: true }),
      ...(isTooOld && { tooOld: true }),
      error: timeless(failure),
    };
  const { expected, surplus, healthy, leaving, unhealthy, unselected, sizeError } = withSurplusExpected(counts);
  return {
    name,
    reachable: true,
    expectedPods: expected,
    ...(counts.isDeclared && { expectedPodsDeclared: true }),
    ...(surplus && { surplusPods: surplus }),
    currentHealthy: healthy,
    disruptionsInFlight: leaving,
    ...(unhealthy.length > 0 && { unhealthyPods: unhealthy.map(({ secondsLeft: _, ...pod }) => pod) }),
    ...(unselected && { unselectedPods: unselected }),
    ...(sizeError && { error: timeless(sizeError) }),
    ...extrasOf(counts),
  };
}

export function clustersOfRows(rows: readonly Row[]): ClusterStatus[] {
  return rows.map(({ cluster: name, ...row }) => clusterStatus({ name, ...row }));
}

/** Assesses a budget or one of its groups from what will be stored, so that whoever reads the status gets the same. */
export function assessFindings(findings: Findings): Assessed {
  const stored = findings.clusters.map(clusterStatus);
  const rows = rowsOf({ clusters: stored });
  return { ...findings, stored, rows, assessment: assess(findings.budget, rows) };
}
