// A dry-run eviction meets the locks, the probe and the webhook itself, which no status shows. It knows nothing of
// the pods before it, so one for each budget tells all that any number of them could.

import { type Budget, keyOfGroup } from "../../core/model/budget.js";
import type { Pod } from "../../core/model/pod.js";
import { storedStatus } from "../../core/status/status.js";
import { type EvictionAnswer, evict } from "../../kube/reads/eviction.js";
import { inParallel, type Session } from "../shared/session.js";
import { type Forecast, type FreshCounts, keyOfRoom } from "./forecast.js";

/** The forecast for these pods rests on their own annotations or state, so their dry runs say nothing of the others. */
const SETTLED_BY_POD = ["Override", "UnhealthyPod", "NativeBudget"];

export interface DryRuns {
  /** By `kindOf`. */
  readonly made: ReadonlyMap<string, { readonly pod: Pod; readonly answer: EvictionAnswer }>;
  readonly counts: FreshCounts;
}

/** For each pod of one drain, the index of the first pod that shares a budget with it. */
export function firstsOf(forecasts: readonly Forecast[]): number[] {
  const byKey = new Map<string, number>();
  return forecasts.map(({ budgets, pod }, index) => {
    const keys = budgets.length > 0 ? budgets.map((budget) => keyOfRoom(budget, pod)) : [""];
    const first = keys.map((key) => byKey.get(key)).find((found) => found !== undefined) ?? index;
    for (const key of keys) if (!byKey.has(key)) byKey.set(key, first);
    return first;
  });
}

/** The same for pods whose dry runs would get the same answer. */
function kindOf({ budgets, pod, verdict }: Forecast): string {
  if (budgets.length === 0) return "";
  const reason = SETTLED_BY_POD.includes(verdict.reason) ? verdict.reason : "";
  return [...budgets.map((budget) => keyOfRoom(budget, pod)), pod.ready, reason].join(" ");
}

export function budgetThatRefused({ budgets }: Forecast, answer: EvictionAnswer | undefined): Budget | undefined {
  return budgets.find(({ name }) => name === answer?.counted?.budget);
}

/** The answer to the pod's own dry run, or to that of a like pod on another node, as far as that holds for this one. */
export function answerFor({ made }: DryRuns, forecast: Forecast): EvictionAnswer | undefined {
  const { pod, answer } = made.get(kindOf(forecast)) ?? {};
  if (!answer || pod === forecast.pod) return answer;
  if (forecast.budgets.length === 0) return answer.message.includes("failed calling webhook") ? answer : undefined;
  if (answer.status === 404 || forecast.verdict.reason === "NativeBudget") return undefined;
  // Room may depend on the pod's failure domain. The forecast knows that, and has the counts of this refusal.
  const dependsOnDomain = forecast.budgets.some(({ topologyKey }) => topologyKey);
  return dependsOnDomain && (answer.reason === "NoRoom" || answer.status === 201) ? undefined : answer;
}

export async function makeDryRuns({ api, timed }: Session, drains: readonly (readonly Forecast[])[]): Promise<DryRuns> {
  const chosen = new Map<string, Forecast>();
  for (const forecasts of drains) {
    for (const index of new Set(firstsOf(forecasts))) {
      const forecast = forecasts[index] as Forecast;
      // With no status the guard may be x-pdb, which takes locks even for a dry run.
      if (!forecast.budget || storedStatus(forecast.budget)) chosen.getOrInsert(kindOf(forecast), forecast);
    }
  }
  const made = new Map<string, { pod: Pod; answer: EvictionAnswer }>();
  const counts = new Map<string, NonNullable<EvictionAnswer["counted"]>["clusters"]>();
  await inParallel("Trying a dry run for each budget", [...chosen], async ([kind, forecast]) => {
    const answer = await timed((deadline) => evict(api, forecast.pod, true, deadline));
    made.set(kind, { pod: forecast.pod, answer });
    const budget = budgetThatRefused(forecast, answer);
    if (budget && answer.counted) counts.set(keyOfGroup(budget), answer.counted.clusters);
  });
  return { made, counts };
}
