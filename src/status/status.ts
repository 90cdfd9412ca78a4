import { assess } from "../budget/assessment.js";
import type { Budget, Pacing } from "../budget/budget.js";
import { type Row, total, type UnhealthyPod } from "../budget/counts.js";
import { plain } from "../budget/text.js";
import type { QueuedWait } from "../scheduling/fleet-waits.js";
import { spellWait } from "../scheduling/turns.js";
import { type Condition, conditionsOf, type Findings } from "./conditions.js";

export interface ClusterStatus {
  readonly name: string;
  readonly reachable: boolean;
  readonly unlisted?: boolean;
  readonly expectedPods?: number;
  readonly currentHealthy?: number;
  readonly disruptionsInFlight?: number;
  readonly unhealthyPods?: readonly UnhealthyPod[];
  readonly expectedPodsDeclared?: boolean;
  readonly unselectedPods?: number;
  /** Beside counts, it says why `expectedPods` may be too low. */
  readonly error?: string;
}

export interface WaitStatus {
  readonly cluster: string;
  readonly user: string;
  readonly pod?: string;
  readonly since: string;
}

export interface BudgetStatus {
  readonly observedGeneration: number;
  readonly expectedPods: number;
  readonly currentHealthy: number;
  readonly desiredHealthy: number;
  readonly disruptionsAllowed: number;
  readonly disruptionsInFlight: number;
  readonly pacing: Pacing;
  readonly forgetMissingAfterSeconds?: number;
  /** This cluster first. */
  readonly clusters: readonly ClusterStatus[];
  /** The longest first. Null in a patch, which is how an earlier list is removed. */
  readonly waiting?: readonly WaitStatus[] | null;
  readonly conditions: readonly Condition[];
}

export function storedStatus({ status }: Budget): BudgetStatus | undefined {
  return Array.isArray((status as BudgetStatus | undefined)?.clusters) ? (status as BudgetStatus) : undefined;
}

/** The inverse of `clusters` in `statusOf`, for those who have only the stored status. */
export function rowsOf({ clusters }: Pick<BudgetStatus, "clusters">): Row[] {
  return clusters.map(({ name: cluster, reachable, error, unhealthyPods: unhealthy = [], ...row }) => {
    const { expectedPods: expected = 0, currentHealthy: healthy = 0, disruptionsInFlight: leaving = 0 } = row;
    const counts = {
      expected,
      healthy,
      leaving,
      unhealthy,
      unselected: row.unselectedPods,
      sizeError: error,
      contested: 0,
      ageMs: 0,
    };
    return reachable ? { cluster, counts } : { cluster, failure: error ?? "", isUnlisted: row.unlisted };
  });
}

function clusterStatus({ name, counts, failure = "", isUnlisted }: Findings["clusters"][number]): ClusterStatus {
  // Durations differ from one round to the next, and would make an unchanged status look changed.
  const timeless = (text: string): string => plain(text.replace(/ in \d+ m?s\b/g, " in time"), 512);
  if (!counts) return { name, reachable: false, ...(isUnlisted && { unlisted: true }), error: timeless(failure) };
  const { expected, healthy, leaving, unhealthy, unselected, sizeError } = counts;
  return {
    name,
    reachable: true,
    expectedPods: expected,
    ...(counts.isDeclared && { expectedPodsDeclared: true }),
    currentHealthy: healthy,
    disruptionsInFlight: leaving,
    ...(unhealthy.length > 0 && { unhealthyPods: unhealthy }),
    ...(unselected && { unselectedPods: unselected }),
    ...(sizeError && { error: timeless(sizeError) }),
  };
}

const LISTED_WAITS = 10;

/** A wait keeps the start that is stored for it, so that a status changes only when the facts do. */
export function waitingOf(budget: Budget, queue: readonly QueuedWait[], now: number): WaitStatus[] {
  const stored = storedStatus(budget)?.waiting ?? [];
  return queue.slice(0, LISTED_WAITS).map(({ cluster, user, pod, waitedMs }) => {
    const isSame = (other: WaitStatus): boolean =>
      other.cluster === cluster && other.user === user && Math.abs(Date.parse(other.since) - (now - waitedMs)) < 3_000;
    const since = stored.find(isSame)?.since ?? new Date(now - waitedMs).toISOString().replace(/\.\d+/, "");
    return { cluster, user, ...(pod && { pod }), since };
  });
}

/** Says who waits, the next one first. Empty if nobody does. */
export function spellWaiting(waiting: readonly WaitStatus[] | null | undefined, now: number): string {
  return (waiting ?? [])
    .map(({ since, pod = "", ...wait }) => spellWait({ ...wait, pod, waitedMs: Math.max(0, now - Date.parse(since)) }))
    .join(", then ");
}

export function statusOf(findings: Findings, waiting: readonly WaitStatus[]): BudgetStatus {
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
    forgetMissingAfterSeconds: budget.forgetting.afterSeconds,
    clusters,
    ...(waiting.length > 0 && { waiting }),
    conditions: conditionsOf({ ...findings, rows, assessment }),
  };
}
