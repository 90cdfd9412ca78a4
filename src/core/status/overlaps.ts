import type { NextSlice } from "../../support/time/slices.js";
import type { Budget } from "../model/budget.js";
import type { Pod } from "../model/pod.js";

/** Of the budgets that cover one pod. */
const MAX_LISTED = 10;

type PodsOf = (budget: Budget) => readonly Pod[];

const pinnedValue = ({ selector }: Budget, key: string): string | undefined => {
  const { only, mayBeAbsent } = selector.requirements.find((requirement) => requirement.key === key) ?? {};
  return only?.length === 1 && !mayBeAbsent ? only[0] : undefined;
};

/** Budgets that each want another value of one label share no pod, which spares most namespaces a look at theirs. */
function mayOverlap(budgets: readonly Budget[]): (readonly Budget[])[] {
  if (budgets.length < 2) return [];
  for (const { key } of budgets[0]?.selector.requirements ?? []) {
    const byValue = Map.groupBy(budgets, (budget) => pinnedValue(budget, key));
    if (byValue.size > 1 && !byValue.has(undefined)) return [...byValue.values()].flatMap(mayOverlap);
  }
  return [budgets];
}

/** Files the budget under each of its pods, and returns those that were there before it. */
function addTo(byPod: Map<string, Budget[]>, budget: Budget, pods: readonly Pod[]): Set<Budget> {
  const earlier = new Set<Budget>();
  for (const { uid } of pods) {
    const covering = byPod.getOrInsert(uid, []);
    for (const other of covering) earlier.add(other);
    if (covering.length < MAX_LISTED) covering.push(budget);
  }
  return earlier;
}

/** For each unsuspended budget, the names of the others that share a pod with it. */
export async function findOverlaps(
  budgets: readonly Budget[],
  podsOf: PodsOf,
  nextSlice: NextSlice,
): Promise<Map<Budget, Set<string>>> {
  const overlaps = new Map<Budget, Set<string>>();
  const active = budgets.filter(({ suspended }) => !suspended);
  for (const neighbours of [...Map.groupBy(active, ({ namespace }) => namespace).values()].flatMap(mayOverlap)) {
    const byPod = new Map<string, Budget[]>();
    for (const budget of neighbours) {
      await nextSlice();
      for (const other of addTo(byPod, budget, podsOf(budget))) {
        overlaps.getOrInsert(budget, new Set()).add(other.name);
        overlaps.getOrInsert(other, new Set()).add(budget.name);
      }
    }
  }
  return overlaps;
}
