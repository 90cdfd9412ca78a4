import { type Budget, type Forgetting, narrow } from "./budget.js";
import { type Freeze, freezeAt, longestFreeze } from "./freeze.js";
import { budgetSelector, type GroupedScope, groupKeysOf, type Scope } from "./group.js";
import { isJobPod, type Pod } from "./pod.js";
import type { Window } from "./windows.js";

/** What a cluster is asked to count. The Go original sends only a namespace and a selector. */
export interface CountQuery extends GroupedScope {
  /** The same for queries that one cluster counts alike, whichever cluster sends them. */
  readonly key: string;
  /** Of the requesting budget. */
  readonly name: string | undefined;
  /** The UID of that budget's cluster. Empty if it is this one. */
  readonly cluster: string;
  /** That budget's namespace, in the part of a count that is in another of its namespaces. */
  readonly requesterNamespace: string | undefined;
  readonly isEnforced: boolean;
  readonly namespaces: readonly string[];
  /** Whether the pod to be judged is a Job's. Undefined if there is no such pod. */
  readonly judgesJob: boolean | undefined;
  /** The expected number is not needed, so an owner that cannot be read must not stop the count. */
  readonly sizeOptional: boolean;
  readonly minReadySeconds: number;
  readonly forgetting: Forgetting | undefined;
  readonly topologyKey: string | undefined;
  readonly retainsDeletedOwners: boolean;
  /** They are not sent to peers. */
  readonly windows: readonly Window[];
}

export function createQuery(given: Scope & Partial<CountQuery>): CountQuery {
  const { namespace, selector, group, cluster = "" } = given;
  const terms = {
    name: given.name,
    requesterNamespace: given.requesterNamespace,
    isEnforced: given.isEnforced ?? true,
    groupBy: given.groupBy ?? [],
    namespaces: given.namespaces ?? [],
    judgesJob: given.judgesJob,
    sizeOptional: given.sizeOptional ?? false,
    minReadySeconds: given.minReadySeconds ?? 0,
    forgetting: given.forgetting,
    topologyKey: given.topologyKey,
    retainsDeletedOwners: given.retainsDeletedOwners ?? false,
    windows: given.windows ?? [],
  };
  const key = JSON.stringify([namespace, selector.key, group?.parent.key, group?.keys, Object.values(terms)]);
  return { key, namespace, selector, group, cluster, ...terms };
}

/** The count by which the budget judges this pod. Without a pod, the count for its status. */
export function queryFor(budget: Budget, pod?: Pod): CountQuery {
  return createQuery(pod ? { ...narrow(budget, pod.labels), judgesJob: isJobPod(pod) } : budget);
}

/** The same for the budgets of all of a workload's namespaces. */
export function allNamespaces({ namespace, namespaces = [] }: Scope): string[] {
  return namespaces.length === 0 ? [namespace] : [namespace, ...namespaces].sort();
}

/** Whether the budgets of one namespace let a budget in another count their pods. */
export function consentsTo(budgets: readonly Scope[], requesterNamespace: string): boolean {
  return budgets.some(({ namespaces }) => namespaces?.includes(requesterNamespace));
}

/** What the counting cluster's own budgets add to a query. */
export interface LocalSpec {
  /** `spec.expectedPods`, which takes the place of the members. */
  readonly declared: number | undefined;
  readonly minReadySeconds: number;
}

/** A budget that is not enforced applies only to a query of its own name. */
export function localSpecFor(query: CountQuery, budgets: readonly Budget[]): LocalSpec {
  const alike = budgets.filter(
    ({ selector, groupBy }) =>
      selector.key === budgetSelector(query).key && groupBy.join() === groupKeysOf(query).join(),
  );
  const namesake = alike.find(({ name }) => name === query.name);
  const enforced = alike.filter(({ isEnforced }) => isEnforced);
  const sizes = (namesake ? [namesake] : enforced).flatMap(({ expectedPods }) => expectedPods ?? []);
  // The Go original names no budget, and cannot ask for minReadySeconds.
  const waits = [query, ...(query.name ? [] : enforced)].map(({ minReadySeconds }) => minReadySeconds);
  return { declared: sizes.length > 0 ? Math.max(...sizes) : undefined, minReadySeconds: Math.max(...waits) };
}

/** A declared size takes the place of the members, but cannot say which domain or owner they had. */
export function needsMembers(
  { topologyKey, retainsDeletedOwners }: CountQuery | Budget,
  declared: number | undefined,
): boolean {
  return declared === undefined || topologyKey !== undefined || retainsDeletedOwners;
}

/** The freeze on the requesting budget's namesake here, or on another budget for the same pods. */
export function freezeFor(query: CountQuery, budgets: readonly Budget[], wallTime: number): Freeze | undefined {
  const applies = ({ name, selector, isEnforced }: Budget): boolean =>
    (name === query.name || selector.key === budgetSelector(query).key) && (isEnforced || !query.isEnforced);
  return longestFreeze(budgets.filter(applies).map(({ frozenUntil }) => freezeAt(frozenUntil, wallTime)));
}
