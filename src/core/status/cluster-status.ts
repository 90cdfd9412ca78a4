import { assess } from "../budget/assessment.js";
import { type Row, type UnhealthyPod, withSurplusExpected } from "../budget/counts.js";
import { plain } from "../budget/text.js";
import type { Facts, Findings } from "./conditions.js";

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
  /** Beside counts, it says why `expectedPods` may be too low. */
  readonly error?: string;
}

export interface Assessed extends Facts {
  readonly stored: readonly ClusterStatus[];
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
  // Durations differ from one round to the next, and would make an unchanged status look changed.
  const timeless = (text: string): string => plain(text.replace(/ in \d+ m?s\b/g, " in time"), 512);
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
  };
}

/** Assesses a budget or one of its groups from what will be stored, so that whoever reads the status gets the same. */
export function assessFindings(findings: Findings): Assessed {
  const stored = findings.clusters.map(clusterStatus);
  const rows = rowsOf({ clusters: stored });
  return { ...findings, stored, rows, assessment: assess(findings.budget, rows) };
}
