import type { Budget } from "./budget.js";
import type { Query } from "./counts.js";
import { type Freeze, freezeAt, longestFreeze } from "./freeze.js";
import { describes, wholeSelector } from "./group.js";
import { spellLimit } from "./limit.js";
import { allNamespaces } from "./namespaces.js";

/** What this cluster's budgets add to a query. One that refuses nothing speaks only for an asker of its own name. */
export function termsFor(
  query: Query,
  budgets: readonly Budget[],
): { declared: number | undefined; minReadySeconds: number } {
  const alike = budgets.filter((budget) => describes(budget, query));
  const namesake = alike.find(({ name }) => name === query.name);
  const enforced = alike.filter(({ isIdle }) => !isIdle);
  const sizes = (namesake ? [namesake] : enforced).flatMap(({ expectedPods }) => expectedPods ?? []);
  // An asker that does not name its budget may be too old to ask for this.
  const waits = [query, ...(query.name ? [] : enforced)].map(({ minReadySeconds = 0 }) => minReadySeconds);
  return { declared: sizes.length > 0 ? Math.max(...sizes) : undefined, minReadySeconds: Math.max(...waits) };
}

/** A declared size takes the place of the members, but cannot say where they were, or whose. */
export function needsMembers({ topologyKey, holdsDeletedOwners }: Query, declared: number | undefined): boolean {
  return declared === undefined || topologyKey !== undefined || holdsDeletedOwners === true;
}

/** The freeze on the asker's budget here, or on another for the same pods. An idle one does not stop an enforced asker. */
export function freezeFor(query: Query, budgets: readonly Budget[], wallTime: number): Freeze | undefined {
  const applies = ({ name, selector, isIdle }: Budget): boolean =>
    (name === query.name || selector.key === wholeSelector(query).key) && (!isIdle || query.isIdle === true);
  return longestFreeze(budgets.filter(applies).map(({ frozenUntil }) => freezeAt(frozenUntil, wallTime)));
}

/** Windows are left out, since each cluster may have its own night. */
function fleetTermsOf(budget: Budget): (string | false | undefined)[] {
  const { namespaces, withinOneDomain, topologyKey, allowsDeletes, holdsDeletedOwners } = budget;
  return [
    namespaces.length > 0 && `in ${allNamespaces(budget).join(",")}`,
    withinOneDomain && `or ${spellLimit(withinOneDomain)} within one ${topologyKey}`,
    allowsDeletes && "allowing deletes",
    holdsDeletedOwners && "holding deleted owners",
  ];
}

/** What must be alike in every cluster for a budget to hold. Peers compare this text, so it is fixed. */
export function termsOf(budget: Budget, knowsFleetShapes = true): string {
  const { limit, groupBy, withinOneCluster, minReadySeconds } = budget;
  return [
    `${spellLimit(limit)} of {${wholeSelector(budget).key}}`,
    groupBy.length > 0 && `by ${groupBy.join(",")}`,
    withinOneCluster && `or ${spellLimit(withinOneCluster)} within one cluster`,
    minReadySeconds && `Ready for ${minReadySeconds} s`,
    ...(knowsFleetShapes ? fleetTermsOf(budget) : []),
  ]
    .filter(Boolean)
    .join(", ");
}
