import type { Forgetting, Query } from "./counts.js";
import { FROZEN_UNTIL, freezeFault } from "./freeze.js";
import { nameOfGroup, narrow } from "./group.js";
import { dependsOnSize, type Limit, parseLimit } from "./limit.js";
import { otherNamespaces } from "./namespaces.js";
import { isJobPod, type Metadata, type Pod } from "./pod.js";
import { salvageSelector } from "./selector.js";
import {
  type BudgetObject,
  endpointOf,
  groupFault,
  type Pacing,
  plainFaults,
  type Spec,
  topologyKeyFault,
} from "./spec.js";
import { parseWindows, type Window } from "./windows.js";

/** On a budget: the missing members, in any cluster, that are not to be expected any more. */
export const FORGET_MEMBERS = "xpdb.form3.tech/forget-members";
export const DEFAULT_FORGET_SECONDS = 900;

export interface Budget extends Query {
  readonly name: string;
  readonly uid: string;
  readonly generation: number;
  readonly resourceVersion: string;
  readonly limit: Limit | undefined;
  /** A second way to pass, for when every other cluster is whole. */
  readonly withinOneCluster: Limit | undefined;
  /** Another, for when every pod that is down is in one failure domain. */
  readonly withinOneDomain: Limit | undefined;
  readonly namespaces: readonly string[];
  /** Empty if pods may go at any time. */
  readonly windows: readonly Window[];
  /** The annotation, as it was written. */
  readonly frozenUntil: string | undefined;
  readonly allowsDeletes: boolean;
  /** Sorted. */
  readonly groupBy: readonly string[];
  readonly suspended: boolean;
  /** The endpoint of an enabled probe. */
  readonly probe: string | undefined;
  readonly pacing: Pacing | undefined;
  readonly countsUnreachableAsDown: boolean;
  readonly alwaysAllowsUnhealthy: boolean;
  readonly warnsOnly: boolean;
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

/** A pod's name, and the start of its UID. */
const isMemberName = (text: string): boolean => text.length > 0 && text.length <= 300;

function forgettingOf({ annotations }: Metadata, spec: Spec): Forgetting {
  const names = (annotations?.[FORGET_MEMBERS] ?? "").split(/[\s,]+/).filter(isMemberName);
  const seconds = spec.forgetMissingAfterSeconds ?? DEFAULT_FORGET_SECONDS;
  const isValid = Number.isSafeInteger(seconds) && seconds >= 0;
  return { afterSeconds: isValid ? seconds : DEFAULT_FORGET_SECONDS, members: names.slice(0, 100) };
}

const wholeNumber = (value: number | undefined): number | undefined =>
  Number.isSafeInteger(value) ? value : undefined;

export function parseBudget({ metadata, spec = {}, status }: BudgetObject): Budget {
  const { selector, fault: selectorFault } = salvageSelector(spec.selector ?? {});
  const field = spec.maxUnavailable === undefined ? "minAvailable" : "maxUnavailable";
  const limit = parseLimit(field, spec[field]);
  const withinOneCluster = parseLimit("maxUnavailable", spec.withinOneCluster?.maxUnavailable);
  const withinOneDomain = parseLimit("maxUnavailable", spec.withinOneDomain?.maxUnavailable);
  const { windows, fault: windowsFault } = parseWindows(spec.windows);
  const frozenUntil = metadata.annotations?.[FROZEN_UNTIL]?.trim() || undefined;
  const namespace = metadata.namespace ?? "";
  const groupBy = [...new Set(spec.groupBy)].sort();
  const badGroups = groupBy.length > 0 && groupFault(selector.written, groupBy);
  const [suspended, warnsOnly] = [spec.suspend === true, spec.enforcement === "Warn"];
  const faults = [
    selectorFault && `spec.selector: ${selectorFault}`,
    ...plainFaults(spec, field),
    badGroups && `spec.groupBy: ${badGroups}`,
    windowsFault,
    freezeFault(frozenUntil),
  ].filter((fault): fault is string => Boolean(fault));
  return {
    namespace,
    name: metadata.name,
    uid: metadata.uid,
    generation: metadata.generation ?? 0,
    resourceVersion: metadata.resourceVersion ?? "",
    selector,
    limit,
    withinOneCluster,
    withinOneDomain,
    topologyKey: topologyKeyFault(spec) ? undefined : spec.withinOneDomain?.topologyKey,
    namespaces: otherNamespaces(namespace, spec.namespaces),
    windows,
    frozenUntil,
    allowsDeletes: spec.deletePolicy === "Allow",
    holdsDeletedOwners: spec.deletedOwnerPolicy === "Hold",
    groupBy: badGroups ? [] : groupBy,
    minReadySeconds: Math.max(0, wholeNumber(spec.minReadySeconds) ?? 0),
    suspended,
    probe: endpointOf(spec.probe),
    pacing: spec.pacing,
    countsUnreachableAsDown: spec.unreachablePeerPolicy === "CountAsDown",
    alwaysAllowsUnhealthy: spec.unhealthyPodEvictionPolicy === "AlwaysAllow",
    warnsOnly,
    hintsAutoscalers: spec.autoscalerHints === true,
    isIdle: suspended || warnsOnly,
    sizeOptional: !dependsOnSize(limit) && !withinOneCluster && !withinOneDomain,
    expectedPods: wholeNumber(spec.expectedPods),
    forgetting: forgettingOf(metadata, spec),
    fault: faults[0],
    faults,
    status,
  };
}

/** A probe must see one disruption's effect before it approves the next, so it forces Serial. */
export function pacingOf(budget: Budget, fallback: Pacing): Pacing {
  return budget.probe === undefined ? (budget.pacing ?? fallback) : "Serial";
}

/** As for a batch job, which no drain may interrupt and whose own driver removes its pods. */
export function forbidsOnlyEvictions({ allowsDeletes, limit }: Budget): boolean {
  return allowsDeletes && limit?.field === "maxUnavailable" && limit.value === 0;
}

/** The budget as it applies to one pod: narrowed to its group, and with Jobs counted only if it is a Job's. */
export function budgetFor(budget: Budget, pod: Pod): Budget {
  return { ...narrow(budget, pod.labels), judgesJob: isJobPod(pod) };
}

/** Names a budget, or the one of its groups that it is narrowed to. */
export function keyOfGroup({ uid, selector }: Budget): string {
  return `${uid}/${selector.key}`;
}

/** The same for pods that are counted alike. A Job's are counted apart from the others. */
export function keyOfBudget(budget: Budget): string {
  return `${keyOfGroup(budget)}/${budget.judgesJob}`;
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

function isSameBudget(a: Budget, b: Budget | undefined): boolean {
  const isSameVersion = a.uid === b?.uid && a.generation === b.generation;
  return isSameVersion && a.selector.key === b.selector.key && a.judgesJob === b.judgesJob && a.action === b.action;
}

/** Whether one attempt serves both. */
export function areSameBudgets(a: Budgets, b: Budgets): boolean {
  return a.length === b.length && a.every((budget, index) => isSameBudget(budget, b[index]));
}

export function titleOf(budget: Budget): string {
  return `budget ${budget.namespace}/${budget.name}${budget.group ? ` (group ${nameOfGroup(budget.group)})` : ""}`;
}
