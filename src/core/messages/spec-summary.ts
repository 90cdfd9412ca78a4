import type { Budget } from "../model/budget.js";
import { budgetSelector } from "../model/group.js";
import { formatLimit } from "../model/limit.js";
import { allNamespaces } from "../model/query.js";

/**
 * What must be alike in every cluster for a budget to hold. Peers compare this text, so it must stay the same in every
 * release. Windows are left out, since each cluster may have its own night.
 */
export function summarizeSpec(budget: Budget): string {
  const { limit, groupBy, withinOneCluster, withinOneDomain, minReadySeconds } = budget;
  return [
    `${formatLimit(limit)} of {${budgetSelector(budget).key}}`,
    groupBy.length > 0 && `by ${groupBy.join(",")}`,
    withinOneCluster && `or ${formatLimit(withinOneCluster)} within one cluster`,
    minReadySeconds && `Ready for ${minReadySeconds} s`,
    budget.namespaces.length > 0 && `in ${allNamespaces(budget).join(",")}`,
    withinOneDomain && `or ${formatLimit(withinOneDomain)} within one ${budget.topologyKey}`,
    budget.allowsDeletes && "allowing deletes",
    budget.retainsDeletedOwners && "holding deleted owners",
  ]
    .filter(Boolean)
    .join(", ");
}

/** Charts and controllers give these labels a new value with each version of a workload. */
const CHANGES_WITH_UPGRADES = /(^|[-_./])(version|chart|revision|hash|checksum|generation)$/i;

export interface UnstableLabel {
  readonly field: "spec.selector" | "spec.groupBy";
  readonly message: string;
}

/** Set if an upgrade would take pods out of the budget, or put the old and the new ones into different groups. */
export function unstableLabel(
  budget: Pick<Budget, "namespace" | "selector" | "group" | "groupBy">,
): UnstableLabel | undefined {
  const pinned = budgetSelector(budget).requirements.flatMap(({ key, only }) => (only?.length ? key : []));
  const selected = pinned.filter((key) => CHANGES_WITH_UPGRADES.test(key));
  if (selected.length > 0) {
    const message = `The selector depends on ${selected.join(" and ")}, which an upgrade changes. Upgraded pods then leave the budget, and nothing protects them. Select by labels that stay.`;
    return { field: "spec.selector", message };
  }
  const grouped = budget.groupBy.filter((key) => CHANGES_WITH_UPGRADES.test(key));
  if (grouped.length === 0) return undefined;
  const message = `groupBy has ${grouped.join(" and ")}, which an upgrade changes. Old and new pods are then in different groups, and can go at the same time. Group by labels that stay.`;
  return { field: "spec.groupBy", message };
}
