import { type Budget, budgetFor, titleOf } from "./budget.js";
import { ALLOW_DISRUPTION, isFinished, isMirror, type Pod, preActivities } from "./pod.js";
import { matches } from "./selector.js";
import { plain } from "./text.js";
import { allow, refuse, type Verdict } from "./verdict.js";

export function covering<T extends Pick<Budget, "selector">>(budgets: readonly T[], pod: Pod): T[] {
  return budgets.filter(({ selector }) => matches(selector, pod.labels));
}

/** The reason that an operator gave for letting this pod go. A blank one does not count. */
function overrideOf(pod: Pod): Verdict | undefined {
  const reason = pod.marks?.[ALLOW_DISRUPTION]?.trim();
  return reason ? allow("Override", `the pod's ${ALLOW_DISRUPTION} annotation says: ${plain(reason)}`) : undefined;
}

/** The verdict that the pod's own state settles, whatever any budget says. */
export function triagePod(pod: Pod): Verdict | undefined {
  if (pod.terminating) return allow("Terminating", "the pod is already terminating");
  if (isMirror(pod)) return allow("MirrorPod", "deleting a mirror pod stops nothing");
  if (pod.nodeLost) return allow("Involuntary", "the pod's node is lost");
  // An eviction that failed half way leaves its condition behind, and must not excuse the next.
  if (pod.disruptedBy !== undefined && pod.disruptedBy !== "EvictionByEvictionAPI") {
    return allow("Involuntary", `the disruption is not voluntary: ${plain(pod.disruptedBy)}`);
  }
  const activities = preActivities(pod);
  if (activities.length > 0) {
    const keys = plain(activities.sort().join(", "), 512);
    const message = `pod ${pod.namespace}/${pod.name} has pending pre-activities: ${keys}. It lifts when their owner removes these annotations.`;
    return overrideOf(pod) ?? refuse("PreActivity", message);
  }
  if (isFinished(pod)) return allow("Finished", `the pod has ${pod.phase}`);
  if (pod.phase === "Pending") return allow("Pending", "the pod is Pending");
  return undefined;
}

export interface Triage {
  /** The budget that decides, or that the verdict is about, narrowed to the pod's group. */
  readonly budget: Budget;
  /** Undefined when only a count can tell. */
  readonly verdict: Verdict | undefined;
  /** Whether a refusal is only to be reported. */
  readonly warnsOnly: boolean;
  /** Set when several unsuspended budgets match the pod. */
  readonly overlap: string | undefined;
}

function verdictUnder(budget: Budget, pod: Pod): Verdict | undefined {
  if (budget.fault) {
    return refuse("InvalidBudget", `${titleOf(budget)} is invalid: ${budget.fault}. It lifts when that is corrected.`);
  }
  if (budget.alwaysAllowsUnhealthy && !pod.ready) {
    return allow("UnhealthyPod", `the pod is not Ready, and ${titleOf(budget)} always lets such pods go`);
  }
  return undefined;
}

/** Picks the one that decides among the budgets that cover the pod. Undefined if there are none. */
export function triageBudgets(pod: Pod, budgets: readonly Budget[]): Triage | undefined {
  const active = budgets.filter(({ suspended }) => !suspended);
  // A budget on trial must not break a drain, not even by overlapping one that is enforced.
  const enforced = active.filter(({ warnsOnly }) => !warnsOnly);
  const deciding = enforced.length > 0 ? enforced : active;
  const names = active.map(({ name }) => name).sort();
  const overlap =
    names.length > 1
      ? `pod ${pod.namespace}/${pod.name} matches more than one budget: ${plain(names.join(", "), 512)}. It lifts when all but one are changed, suspended or deleted.`
      : undefined;
  const budget = deciding[0] ?? budgets[0];
  if (!budget) return undefined;
  const settled = (verdict: Verdict | undefined): Triage => ({
    budget: budgetFor(budget, pod),
    verdict,
    warnsOnly: enforced.length === 0,
    overlap,
  });
  if (budget.suspended) return settled(allow("Suspended", `${titleOf(budget)} is suspended`));
  const conflict = overlap && deciding.length > 1 ? refuse("MultipleBudgets", overlap) : undefined;
  return settled(overrideOf(pod) ?? conflict ?? verdictUnder(budget, pod));
}
