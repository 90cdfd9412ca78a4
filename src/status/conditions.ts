import { type Budget, type Pacing, termsOf } from "../budget/budget.js";
import { isCounted, type Row } from "../budget/counts.js";
import { type Assessment, deadlocks, judge } from "../budget/judge.js";
import { spellLimit } from "../budget/limit.js";
import { plain } from "../budget/text.js";
import type { Listed } from "./listing.js";

export interface Condition {
  readonly type: string;
  readonly status: "True" | "False";
  readonly reason: string;
  readonly message: string;
  readonly observedGeneration: number;
  readonly lastTransitionTime?: string;
}

/** What one round learned about one budget. */
export interface Findings {
  readonly budget: Budget;
  readonly pacing: Pacing;
  /** This cluster first. */
  readonly clusters: readonly (Listed & { readonly name: string })[];
  readonly overlaps: readonly string[];
}

type Finding = Pick<Condition, "type" | "status" | "reason" | "message">;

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

function warnings({ budget, clusters, overlaps }: Findings, assessment: Assessment): Finding[] {
  const complete = clusters.every(({ counts }) => counts);
  const isEmpty = complete && assessment.expected === 0 && assessment.healthy === 0;
  const stuck = (complete ? (clusters[0]?.recreated ?? []) : []).filter((workload) => deadlocks(assessment, workload));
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
      complete && !isEmpty && assessment.desired >= Math.max(assessment.expected, assessment.healthy),
      "NeverAllowsDisruption",
      "LimitTooStrict",
      `${spellLimit(budget.limit)} leaves no room even when all ${assessment.expected} pods are healthy.`,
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

export function conditionsOf(findings: Findings, rows: readonly Row[], assessment: Assessment): Condition[] {
  const { budget } = findings;
  return [allowance(budget, rows), ...warnings(findings, assessment)].map((finding) => ({
    ...finding,
    message: plain(finding.message, 4096),
    observedGeneration: budget.generation,
  }));
}
