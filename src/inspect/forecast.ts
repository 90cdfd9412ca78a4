import { type Budget, titleOf } from "../budget/budget.js";
import { isCounted, type Row } from "../budget/counts.js";
import { judge } from "../budget/judge.js";
import { type NativeBudget, nativeRefusal } from "../budget/native.js";
import { isFinished, type Pod, unhealthyStateOf } from "../budget/pod.js";
import { covering, triageBudgets, triagePod } from "../budget/triage.js";
import { allow, refuse, type Verdict } from "../budget/verdict.js";
import { rowsOf, storedStatus } from "../status/status.js";

export interface Forecast {
  readonly pod: Pod;
  readonly verdict: Verdict;
  readonly budget: Budget | undefined;
}

/**
 * Judges pods as the guard would, one after another, from the counts in the budgets' status. Each
 * pod that may go is taken off the counts, so the pods of one node are counted together.
 */
export function createForecaster(
  budgets: readonly Budget[],
  nativeBudgets: readonly NativeBudget[],
): (pod: Pod) => Forecast {
  const gone = new Map<Budget, Pod[]>();
  let natives = nativeBudgets;
  const around = <T extends Budget | NativeBudget>(all: readonly T[], pod: Pod): T[] =>
    covering(
      all.filter(({ namespace }) => namespace === pod.namespace),
      pod,
    );

  function isCountedHealthy(budget: Budget, pod: Pod): boolean {
    const listed = storedStatus(budget)?.clusters[0]?.unhealthyPods ?? [];
    return (
      !isFinished(pod) &&
      !unhealthyStateOf(pod) &&
      !listed.some(({ name, state }) => name === pod.name && state === "Reserved")
    );
  }

  function count(budget: Budget, pod: Pod): Verdict {
    const status = storedStatus(budget);
    const [own, ...others] = status ? rowsOf(status) : [];
    if (!own) return refuse("StaleView", `${titleOf(budget)} has no status yet. If it stays so, run x-pdb doctor.`);
    if (!isCounted(own)) return refuse("ApiUnavailable", `${titleOf(budget)} cannot be counted here: ${own.failure}`);
    const evicted = (gone.get(budget) ?? []).map(({ name }) => ({ name, state: "evicted by this drain" }));
    const counts = {
      ...own.counts,
      healthy: own.counts.healthy - evicted.length,
      unhealthy: [...evicted, ...own.counts.unhealthy],
    };
    const rows: Row[] = [{ ...own, counts }, ...others];
    return judge(budget, rows, { healthy: isCountedHealthy(budget, pod) });
  }

  function verdictFor(pod: Pod): Omit<Forecast, "pod"> {
    const own = triagePod(pod);
    if (own) return { verdict: own, budget: undefined };
    const triage = triageBudgets(pod, around(budgets, pod));
    const native = nativeRefusal(around(natives, pod), pod);
    if (native || !triage)
      return { verdict: native ?? allow("NoBudget", "no budget covers the pod"), budget: triage?.budget };
    const verdict = triage.verdict ?? count(triage.budget, pod);
    const waived = allow("NotEnforced", `the budget has enforcement: Warn; it would have refused: ${verdict.message}`);
    return { verdict: !verdict.allowed && triage.warnsOnly ? waived : verdict, budget: triage.budget };
  }

  return (pod) => {
    const forecast = { pod, ...verdictFor(pod) };
    if (!forecast.verdict.allowed || unhealthyStateOf(pod)) return forecast;
    for (const budget of around(budgets, pod)) {
      if (isCountedHealthy(budget, pod)) gone.set(budget, [...(gone.get(budget) ?? []), pod]);
    }
    const spent = around(natives, pod);
    natives = natives.map((native) => (spent.includes(native) ? { ...native, room: native.room - 1 } : native));
    return forecast;
  };
}
