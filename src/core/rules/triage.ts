import { type Budget, type Budgets, narrow, titleOf } from "../model/budget.js";
import { ALLOW_DISRUPTION, isFinished, isMirror, type Pod, preActivities } from "../model/pod.js";
import { matches } from "../model/selector.js";
import { byName, plain } from "../model/text.js";
import { type Allowance, allow, refuse, type Verdict } from "../model/verdict.js";

export function covering<T extends Pick<Budget, "selector">>(budgets: readonly T[], pod: Pod): T[] {
  return budgets.filter(({ selector }) => matches(selector, pod.labels));
}

/** The reason that an operator gave for letting this pod go. A blank one does not count. */
export function overrideOf(pod: Pod): Allowance | undefined {
  const reason = pod.marks?.[ALLOW_DISRUPTION]?.trim();
  return reason ? allow("Override", `the pod's ${ALLOW_DISRUPTION} annotation says: ${plain(reason)}`) : undefined;
}

export function isOverridden(pod: Pod): boolean {
  return !pod.terminating && overrideOf(pod) !== undefined;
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
  /** Those that must count the pod, in the order of their locks. With a verdict, the first is the one that it is about. */
  readonly budgets: Budgets;
  /** Undefined when only a count can tell. */
  readonly verdict: Verdict | undefined;
  /** Whether a refusal is only to be reported. */
  readonly warnsOnly: boolean;
}

function verdictUnder(budget: Budget, pod: Pod, isDelete: boolean): Verdict | undefined {
  if (budget.suspended) return allow("Suspended", `${titleOf(budget)} is suspended`);
  const override = overrideOf(pod);
  if (override) return override;
  if (isDelete && budget.allowsDeletes) {
    return allow("DeleteAllowed", `${titleOf(budget)} has deletePolicy: Allow`);
  }
  if (budget.alwaysAllowsUnhealthy && !pod.ready) {
    return allow("UnhealthyPod", `the pod is not Ready, and ${titleOf(budget)} always lets such pods go`);
  }
  if (budget.fault) {
    return refuse("InvalidBudget", `${titleOf(budget)} is invalid: ${budget.fault}. It lifts when that is corrected.`);
  }
  return undefined;
}

/** The same in every cluster, since a lock is named by its selector. */
function inLockOrder(a: Budget, b: Budget): number {
  return byName({ name: a.selector.key }, { name: b.selector.key }) || byName(a, b);
}

/**
 * Those of the budgets that cover a pod which have a say: the enforced ones, or else those that warn, or else the
 * suspended ones. So a budget that is not enforced never holds up a drain.
 */
export function decidingBudgets(pod: Pod, budgets: readonly Budget[]): Budget[] {
  const active = budgets.filter(({ suspended }) => !suspended);
  const enforced = active.filter(({ warnsOnly }) => !warnsOnly);
  const deciding = [enforced, active, budgets].find(({ length }) => length > 0) ?? [];
  return deciding.map((budget) => narrow(budget, pod.labels)).sort(inLockOrder);
}

/** Sorts the budgets that cover the pod into those that settle it at once and those that count. Undefined if there are none. */
export function triageBudgets(pod: Pod, covered: readonly Budget[], isDelete = false): Triage | undefined {
  const verdicts = new Map(decidingBudgets(pod, covered).map((each) => [each, verdictUnder(each, pod, isDelete)]));
  const all = [...verdicts.keys()];
  const refusing = all.filter((budget) => verdicts.get(budget)?.allowed === false);
  const undecided = [...refusing, ...all.filter((budget) => !verdicts.get(budget))];
  const [first, ...others] = undecided.length > 0 ? undecided : all;
  return first && { budgets: [first, ...others], verdict: verdicts.get(first), warnsOnly: !first.isEnforced };
}
