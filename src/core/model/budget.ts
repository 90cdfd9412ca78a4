import { type GroupedScope, nameOfGroup, scopeOfGroup } from "./group.js";
import type { Limit } from "./limit.js";
import type { Labels, Selector } from "./selector.js";
import type { Window } from "./windows.js";

/** On a budget: the missing members, in any cluster, that are not to be expected any more. */
export const FORGET_MEMBERS = "xpdb.form3.tech/forget-members";
export const DEFAULT_FORGET_SECONDS = 900;

export const PACINGS = ["Serial", "Parallel"] as const;
export type Pacing = (typeof PACINGS)[number];

/** When a member that is missing stops being expected. */
export interface Forgetting {
  readonly afterSeconds: number;
  /** These are forgotten at once. */
  readonly members: readonly string[];
}

export interface Budget extends GroupedScope {
  readonly name: string;
  readonly uid: string;
  readonly generation: number;
  readonly resourceVersion: string;
  readonly limit: Limit | undefined;
  /** A second way to pass, for when every other cluster is whole. */
  readonly withinOneCluster: Limit | undefined;
  /** Another, for when every pod that is down is in one failure domain. */
  readonly withinOneDomain: Limit | undefined;
  /** The label, of a pod or else of its node, that names its failure domain. */
  readonly topologyKey: string | undefined;
  readonly namespaces: readonly string[];
  /** Empty if pods may go at any time. */
  readonly windows: readonly Window[];
  /** The annotation, as it was written. */
  readonly frozenUntil: string | undefined;
  readonly allowsDeletes: boolean;
  /** `deletedOwnerPolicy: Hold`. */
  readonly retainsDeletedOwners: boolean;
  readonly minReadySeconds: number;
  readonly suspended: boolean;
  /** The endpoint of an enabled probe. */
  readonly probe: string | undefined;
  readonly pacing: Pacing | undefined;
  readonly countsUnreachableAsDown: boolean;
  readonly alwaysAllowsUnhealthy: boolean;
  readonly warnsOnly: boolean;
  /** False if it is suspended or only warns. It may then change nothing for a budget that is enforced. */
  readonly isEnforced: boolean;
  /** No verdict under it depends on how many pods are expected. */
  readonly sizeOptional: boolean;
  readonly hintsAutoscalers: boolean;
  /** This cluster's size, if it is declared. */
  readonly expectedPods: number | undefined;
  readonly forgetting: Forgetting;
  /** What is wrong with an object that was stored under a laxer schema. */
  readonly fault: string | undefined;
  /** That one, and any others. */
  readonly faults: readonly string[];
  /** As stored. It is for display, and never feeds a verdict. */
  readonly status: unknown;
}

/** Kubernetes' own PodDisruptionBudget, which the API server applies to an eviction after us. */
export interface NativeBudget {
  readonly namespace: string;
  readonly name: string;
  readonly selector: Selector;
  readonly room: number;
  /** How many pods it lacks before any more would make room. */
  readonly shortfall: number;
  readonly admitsUnready: boolean;
}

/** A probe must see one disruption's effect before it approves the next, so it forces Serial. */
export function pacingOf(budget: Budget, fallback: Pacing): Pacing {
  return budget.probe === undefined ? (budget.pacing ?? fallback) : "Serial";
}

/** As for a batch job, which no drain may interrupt and whose own driver removes its pods. */
export function forbidsOnlyEvictions({ allowsDeletes, limit }: Budget): boolean {
  return allowsDeletes && limit?.field === "maxUnavailable" && limit.value === 0;
}

/** The budget as it applies to a pod with these labels. From there on its group is a budget like any other. */
export function narrow(budget: Budget, labels: Labels): Budget {
  if (budget.groupBy.length === 0 || budget.group) return budget;
  const { selector, group } = scopeOfGroup(budget, labels);
  return { ...budget, selector, group };
}

/** Names a budget, or the one of its groups that it is narrowed to. */
export function keyOfGroup({ uid, selector }: Budget): string {
  return `${uid}/${selector.key}`;
}

/** Changes with whatever bears on a verdict. An annotation does not change the generation. */
export function versionOfBudget({ uid, generation, frozenUntil = "" }: Budget): string {
  return `${uid}@${generation} ${frozenUntil}`;
}

/** The budgets that a pod must all pass, each narrowed to its group. */
export type Budgets = readonly [Budget, ...Budget[]];

export function isSerial(budgets: Budgets, fallback: Pacing): boolean {
  return budgets.some((budget) => pacingOf(budget, fallback) === "Serial");
}

export function titleOf(budget: Budget): string {
  return `budget ${budget.namespace}/${budget.name}${budget.group ? ` (group ${nameOfGroup(budget.group)})` : ""}`;
}
