import { type Budget, titleOf } from "./budget.js";
import { isCounted, isUncounted, type Row, total, type Uncounted } from "./counts.js";
import { dependsOnSize, desiredHealthy, spellLimit } from "./limit.js";
import { plural } from "./text.js";
import { allow, refuse, type Verdict } from "./verdict.js";

export interface Workload {
  readonly name: string;
  readonly scale: number;
}

export interface Assessment {
  readonly expected: number;
  readonly healthy: number;
  readonly desired: number;
  /** Unreachable clusters that keep this budget from deciding at all. */
  readonly blockers: readonly Uncounted[];
  /** How many healthy pods could go. */
  readonly room: number;
}

/**
 * Counting a silent cluster as down is safe for an integer minAvailable alone: the healthy count
 * is then a lower bound, and the desired number does not shrink with the pods that we cannot see.
 */
export function assess(budget: Budget, rows: readonly Row[]): Assessment {
  const expected = total(rows, "expected");
  const healthy = total(rows, "healthy");
  const desired = desiredHealthy(budget.limit, expected);
  const tolerant = budget.countsUnreachableAsDown && !dependsOnSize(budget.limit);
  const blockers = tolerant ? [] : rows.filter(isUncounted);
  return { expected, healthy, desired, blockers, room: blockers.length > 0 ? 0 : Math.max(0, healthy - desired) };
}

/** A Recreate rollout starts no new pod until every old one is gone, so it needs room for them all. */
export function deadlocks({ expected, desired }: Assessment, recreated: Workload): boolean {
  return recreated.scale > expected - desired;
}

function numbers({ healthy, expected, desired }: Assessment, rows: readonly Row[]): string {
  const each = rows.map((row) =>
    isCounted(row)
      ? `${row.cluster}: ${row.counts.healthy} of ${row.counts.expected}`
      : `${row.cluster}: unreachable, counted as down`,
  );
  return `${healthy} healthy of ${expected} expected (${each.join(", ")}), and ${desired} must stay`;
}

function unreachable(budget: Budget, blockers: readonly Uncounted[]): string {
  const causes = blockers.map(({ cluster, failure }) => `cluster ${cluster}: ${failure}`).join("; ");
  const policy = budget.countsUnreachableAsDown
    ? ` CountAsDown cannot apply, because ${spellLimit(budget.limit)} depends on the size of the silent cluster; it needs an integer minAvailable.`
    : "";
  return `${titleOf(budget)} cannot count ${causes}.${policy} It lifts when every cluster answers.`;
}

function remedy(assessment: Assessment, rows: readonly Row[], shortfall: number): string {
  const complete = rows.every(isCounted);
  if (complete && assessment.healthy + shortfall > assessment.expected) {
    return "It lifts only with a looser limit or more replicas.";
  }
  const awaited = rows
    .filter(isCounted)
    .flatMap(({ cluster, counts }) => counts.unhealthy.map(({ name, state }) => `${name} in ${cluster} is ${state}`));
  const examples = awaited.length > 0 ? ` (${awaited.slice(0, 3).join(", ")})` : "";
  return `It lifts with ${plural(shortfall, "more healthy pod")}${examples}.`;
}

/** The pod in question, as the local row counted it. */
export interface Subject {
  readonly healthy: boolean;
  /** Its Deployment, if that has the Recreate strategy. */
  readonly recreated?: Workload | undefined;
}

/** Allows if the healthy pods other than this one, over all clusters, are at least the desired number. */
export function judge(budget: Budget, rows: readonly Row[], subject: Subject): Verdict {
  const assessment = assess(budget, rows);
  if (assessment.blockers.length > 0) return refuse("PeerUnreachable", unreachable(budget, assessment.blockers));
  const others = assessment.healthy - Number(subject.healthy);
  if (others >= assessment.desired) {
    const surplus = budget.probe === undefined && others >= assessment.expected && rows.every(isCounted);
    return allow(surplus ? "Surplus" : "WithinBudget", `${titleOf(budget)} has room: ${numbers(assessment, rows)}.`);
  }
  const deadlock =
    subject.recreated && deadlocks(assessment, subject.recreated)
      ? ` Deployment ${subject.recreated.name} has strategy Recreate, which cannot roll under this budget: use RollingUpdate, or suspend the budget.`
      : "";
  const lift = remedy(assessment, rows, assessment.desired - others);
  return refuse("NoRoom", `${titleOf(budget)} has no room: ${numbers(assessment, rows)}. ${lift}${deadlock}`);
}
