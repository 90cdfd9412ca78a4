import type { Budget } from "../budget/budget.js";
import type { Pod } from "../budget/pod.js";

/** For each unsuspended budget, the names of the others that share a pod with it. */
export function findOverlaps(
  budgets: readonly Budget[],
  podsOf: (budget: Budget) => readonly Pod[],
): Map<Budget, Set<string>> {
  const overlaps = new Map<Budget, Set<string>>();
  const note = (budget: Budget, other: Budget): void => {
    overlaps.set(budget, (overlaps.get(budget) ?? new Set<string>()).add(other.name));
  };
  const active = budgets.filter(({ suspended }) => !suspended);
  for (const neighbours of Map.groupBy(active, ({ namespace }) => namespace).values()) {
    if (neighbours.length < 2) continue;
    const firstToCover = new Map<string, Budget>();
    for (const budget of neighbours) {
      for (const { uid } of podsOf(budget)) {
        const first = firstToCover.get(uid);
        if (first) {
          note(budget, first);
          note(first, budget);
        } else firstToCover.set(uid, budget);
      }
    }
  }
  return overlaps;
}
