import type { Budget } from "../budget/budget.js";
import type { Pod } from "../budget/pod.js";

/** Of the budgets that cover one pod. */
const MAX_LISTED = 10;

type PodsOf = (budget: Budget) => readonly Pod[];

/** Each budget, with those before it that share a pod with it. */
function* pairsAmong(neighbours: readonly Budget[], podsOf: PodsOf): Generator<[Budget, Budget]> {
  const byPod = new Map<string, Budget[]>();
  for (const budget of neighbours) {
    const earlier = new Set<Budget>();
    for (const { uid } of podsOf(budget)) {
      const covering = byPod.get(uid) ?? [];
      for (const other of covering) earlier.add(other);
      if (covering.length < MAX_LISTED) byPod.set(uid, [...covering, budget]);
    }
    for (const other of earlier) yield [budget, other];
  }
}

/** For each unsuspended budget, the names of the others that share a pod with it. */
export function findOverlaps(budgets: readonly Budget[], podsOf: PodsOf): Map<Budget, Set<string>> {
  const overlaps = new Map<Budget, Set<string>>();
  const note = (budget: Budget, other: Budget): void => {
    overlaps.set(budget, (overlaps.get(budget) ?? new Set<string>()).add(other.name));
  };
  const active = budgets.filter(({ suspended }) => !suspended);
  for (const neighbours of Map.groupBy(active, ({ namespace }) => namespace).values()) {
    for (const [budget, other] of neighbours.length > 1 ? pairsAmong(neighbours, podsOf) : []) {
      note(budget, other);
      note(other, budget);
    }
  }
  return overlaps;
}
