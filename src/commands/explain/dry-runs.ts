import { type Budget, keyOfBudget, keyOfGroup } from "../../core/budget/budget.js";
import { storedStatus } from "../../core/status/status.js";
import { type EvictionAnswer, evict } from "../../kube/reads/eviction.js";
import { mapPooled } from "../../support/time/pool.js";
import type { Session } from "../shared/session.js";
import type { Forecast, FreshCounts } from "./forecast.js";

/** A dry run knows nothing of the pods before it, so one is made only for the first of the pods that share a budget. */
export interface DryRuns {
  /** For each pod, the index of that first one. */
  readonly firsts: readonly number[];
  readonly answers: ReadonlyMap<number, EvictionAnswer | undefined>;
  readonly counts: FreshCounts;
}

function firstsOf(forecasts: readonly Forecast[]): number[] {
  const byKey = new Map<string, number>();
  return forecasts.map(({ budgets }, index) => {
    const keys = budgets.length > 0 ? budgets.map(keyOfBudget) : [""];
    const first = keys.map((key) => byKey.get(key)).find((found) => found !== undefined) ?? index;
    for (const key of keys) if (!byKey.has(key)) byKey.set(key, first);
    return first;
  });
}

export function budgetThatRefused({ budgets }: Forecast, answer: EvictionAnswer | undefined): Budget | undefined {
  return budgets.find(({ name }) => name === answer?.counted?.budget);
}

export async function makeDryRuns({ api, timed }: Session, forecasts: readonly Forecast[]): Promise<DryRuns> {
  const firsts = firstsOf(forecasts);
  const answers = new Map<number, EvictionAnswer>();
  const counts = new Map<string, NonNullable<EvictionAnswer["counted"]>["clusters"]>();
  await mapPooled([...new Set(firsts)], 4, async (index) => {
    const forecast = forecasts[index] as Forecast;
    // With no status the guard may be x-pdb, which takes locks even for a dry run.
    if (forecast.budget && !storedStatus(forecast.budget)) return;
    const answer = await timed((deadline) => evict(api, forecast.pod, true, deadline));
    answers.set(index, answer);
    const budget = budgetThatRefused(forecast, answer);
    if (budget && answer.counted) counts.set(keyOfGroup(budget), answer.counted.clusters);
  });
  return { firsts, answers, counts };
}
