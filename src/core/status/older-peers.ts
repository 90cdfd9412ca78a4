import type { Budget } from "../budget/budget.js";
import { isCounted, type Row } from "../budget/counts.js";
import { hasPods } from "../protocol/topology.js";

/** Says which peers are too old for what, among those whose counts can still be used. */
export function ignoredByOlderPeers(budget: Budget, rows: readonly Row[], sharesPods: boolean): string | undefined {
  const counted = rows.filter(isCounted);
  const older = counted.filter(({ counts }) => !counts.knowsFleetShapes && hasPods(counts));
  const gaps = [
    counted.some(({ counts }) => counts.freeze) && "a freeze, so we give it no counts until that ends",
    budget.withinOneDomain &&
      "withinOneDomain, so only the main limit applies there, and here while a pod is down there",
    budget.windows.length > 0 && "windows, so its pods go at any hour",
    budget.allowsDeletes && "deletePolicy, so it judges deletes",
    budget.holdsDeletedOwners && "deletedOwnerPolicy, so it lets the pods of a deleted owner go",
    sharesPods && "several budgets, so it answers 500 for a pod that has more than one",
  ].filter(Boolean);
  if (older.length === 0 || gaps.length === 0) return undefined;
  const names = older.map(({ cluster }) => cluster).join(" and ");
  return `The guard of cluster ${names} is too old for ${gaps.join("; and for ")}. Upgrade that guard.`;
}
