import type { Budget, Pacing } from "../budget/budget.js";
import { type Row, total, type UnhealthyPod } from "../budget/counts.js";
import { assess } from "../budget/judge.js";
import { plain } from "../budget/text.js";
import { type Condition, conditionsOf, type Findings } from "./conditions.js";

export interface ClusterStatus {
  readonly name: string;
  readonly reachable: boolean;
  readonly expectedPods?: number;
  readonly currentHealthy?: number;
  readonly disruptionsInFlight?: number;
  readonly unhealthyPods?: readonly UnhealthyPod[];
  readonly error?: string;
}

export interface BudgetStatus {
  readonly observedGeneration: number;
  readonly expectedPods: number;
  readonly currentHealthy: number;
  readonly desiredHealthy: number;
  readonly disruptionsAllowed: number;
  readonly disruptionsInFlight: number;
  readonly pacing: Pacing;
  /** This cluster first. */
  readonly clusters: readonly ClusterStatus[];
  readonly conditions: readonly Condition[];
}

export function storedStatus({ status }: Budget): BudgetStatus | undefined {
  return Array.isArray((status as BudgetStatus | undefined)?.clusters) ? (status as BudgetStatus) : undefined;
}

/** The inverse of `clusters` in `statusOf`, for those who have only the stored status. */
export function rowsOf({ clusters }: Pick<BudgetStatus, "clusters">): Row[] {
  return clusters.map(({ name: cluster, reachable, error = "", unhealthyPods: unhealthy = [], ...row }) => {
    const { expectedPods: expected = 0, currentHealthy: healthy = 0, disruptionsInFlight: leaving = 0 } = row;
    const counts = { expected, healthy, leaving, unhealthy, contested: 0, ageMs: 0 };
    return reachable ? { cluster, counts } : { cluster, failure: error };
  });
}

function clusterStatus({ name, counts, failure = "" }: Findings["clusters"][number]): ClusterStatus {
  // Durations differ from one round to the next, and would make an unchanged status look changed.
  if (!counts) return { name, reachable: false, error: plain(failure.replace(/ in \d+ m?s\b/g, " in time"), 512) };
  const { expected, healthy, leaving, unhealthy } = counts;
  return {
    name,
    reachable: true,
    expectedPods: expected,
    currentHealthy: healthy,
    disruptionsInFlight: leaving,
    ...(unhealthy.length > 0 && { unhealthyPods: unhealthy }),
  };
}

/** Has no times in it, so that it changes only when the facts do. */
export function statusOf(findings: Findings): BudgetStatus {
  const { budget, pacing } = findings;
  const clusters = findings.clusters.map(clusterStatus);
  const rows = rowsOf({ clusters });
  const assessment = assess(budget, rows);
  const int32 = (count: number): number => Math.min(count, 2 ** 31 - 1);
  return {
    observedGeneration: budget.generation,
    expectedPods: int32(assessment.expected),
    currentHealthy: int32(assessment.healthy),
    desiredHealthy: int32(assessment.desired),
    disruptionsAllowed: budget.fault || !clusters[0]?.reachable ? 0 : int32(assessment.room),
    disruptionsInFlight: int32(total(rows, "leaving")),
    pacing,
    clusters,
    conditions: conditionsOf(findings, rows, assessment),
  };
}
