import { type Budget, type Pacing, termsOf } from "../budget/budget.js";
import { isCounted, type Row, total, type UnhealthyPod } from "../budget/counts.js";
import { deadlocks, judge, type Standing, standingOf } from "../budget/judge.js";
import { spellLimit } from "../budget/limit.js";
import { plain } from "../budget/text.js";
import type { Listed } from "./listing.js";

export interface ClusterStatus {
  readonly name: string;
  readonly reachable: boolean;
  readonly expectedPods?: number;
  readonly currentHealthy?: number;
  readonly disruptionsInFlight?: number;
  readonly unhealthyPods?: readonly UnhealthyPod[];
  readonly error?: string;
}

export interface Condition {
  readonly type: string;
  readonly status: "True" | "False";
  readonly reason: string;
  readonly message: string;
  readonly observedGeneration: number;
  readonly lastTransitionTime?: string;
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

export interface Findings {
  readonly budget: Budget;
  readonly pacing: Pacing;
  /** This cluster first. */
  readonly clusters: readonly (Listed & { readonly name: string })[];
  readonly overlaps: readonly string[];
}

type Finding = Pick<Condition, "type" | "status" | "reason" | "message">;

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

function allowance(budget: Budget, rows: readonly Row[]): Finding {
  const type = "DisruptionAllowed";
  const no = (reason: string, message: string): Finding => ({ type, status: "False", reason, message });
  const [own] = rows;
  if (budget.suspended)
    return { type, status: "True", reason: "Suspended", message: "Every pod in this cluster may go." };
  if (budget.fault) return no("InvalidBudget", budget.fault);
  if (own && !isCounted(own)) return no("SyncFailed", own.failure);
  const { allowed, reason, message } = judge(budget, rows, { healthy: true });
  if (allowed) return { type, status: "True", reason: "SufficientPods", message };
  return no(reason === "NoRoom" ? "InsufficientPods" : reason, message);
}

function warnings({ budget, clusters, overlaps }: Findings, standing: Standing): Finding[] {
  const complete = clusters.every(({ counts }) => counts);
  const isEmpty = complete && standing.expected === 0 && standing.healthy === 0;
  const stuck = (complete ? (clusters[0]?.recreated ?? []) : []).filter((workload) => deadlocks(standing, workload));
  const unlike = clusters.slice(1).filter(({ terms }) => terms !== undefined && terms !== termsOf(budget));
  const differences = unlike.map(({ name, terms }) => `${name} has ${terms ? plain(terms) : "no such budget"}`);
  const found: [boolean, string, string, string][] = [
    [
      isEmpty,
      "NoMatchingPods",
      "SelectorMatchesNothing",
      "The selector matches no pod and no pod template in any cluster.",
    ],
    [
      overlaps.length > 0,
      "OverlappingBudgets",
      "SharedPods",
      `Pods that also match ${overlaps.join(", ")} cannot be disrupted.`,
    ],
    [
      complete && !isEmpty && standing.desired >= Math.max(standing.expected, standing.healthy),
      "NeverAllowsDisruption",
      "LimitTooStrict",
      `${spellLimit(budget.limit)} leaves no room even when all ${standing.expected} pods are healthy.`,
    ],
    [
      stuck.length > 0,
      "RecreateDeadlock",
      "RecreateStrategy",
      `Deployment ${stuck.map(({ name }) => name).join(", ")} has strategy Recreate and more pods than the budget has room for, so it cannot roll.`,
    ],
    [
      unlike.length > 0,
      "PeerBudgetMismatch",
      unlike.some(({ terms }) => terms === null) ? "BudgetMissing" : "BudgetDiffers",
      `This cluster has ${plain(termsOf(budget))}; ${differences.join("; ")}.`,
    ],
  ];
  return found.flatMap(([holds, type, reason, message]) => (holds ? { type, status: "True", reason, message } : []));
}

/** Has no times in it, so that it changes only when the facts do. */
export function statusOf(findings: Findings): BudgetStatus {
  const { budget, pacing } = findings;
  const clusters = findings.clusters.map(clusterStatus);
  const rows = rowsOf({ clusters });
  const standing = standingOf(budget, rows);
  const observedGeneration = budget.generation;
  const found = [allowance(budget, rows), ...warnings(findings, standing)];
  const int32 = (count: number): number => Math.min(count, 2 ** 31 - 1);
  return {
    observedGeneration,
    expectedPods: int32(standing.expected),
    currentHealthy: int32(standing.healthy),
    desiredHealthy: int32(standing.desired),
    disruptionsAllowed: budget.fault || !clusters[0]?.reachable ? 0 : int32(standing.room),
    disruptionsInFlight: int32(total(rows, "leaving")),
    pacing,
    clusters,
    conditions: found.map((finding) => ({ ...finding, message: plain(finding.message, 4096), observedGeneration })),
  };
}
