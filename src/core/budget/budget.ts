import type { Forgetting, Query } from "./counts.js";
import { describes, MAX_GROUP_KEYS, nameOfGroup, narrow, wholeSelector } from "./group.js";
import { dependsOnSize, type Limit, parseLimit, spellLimit } from "./limit.js";
import { isJobPod, type Metadata, type Pod } from "./pod.js";
import { type LabelSelector, salvageSelector } from "./selector.js";
import { quoted } from "./text.js";

/** On a budget: the missing members, in any cluster, that are not to be expected any more. */
export const FORGET_MEMBERS = "xpdb.form3.tech/forget-members";
export const DEFAULT_FORGET_SECONDS = 900;

export const PACINGS = ["Serial", "Parallel"] as const;
export type Pacing = (typeof PACINGS)[number];

export interface BudgetObject {
  readonly metadata: Metadata;
  readonly spec?: {
    readonly selector?: LabelSelector;
    readonly minAvailable?: number | string;
    readonly maxUnavailable?: number | string;
    readonly suspend?: boolean;
    readonly probe?: { readonly endpoint?: string; readonly enabled?: boolean };
    readonly pacing?: Pacing;
    readonly unreachablePeerPolicy?: "Block" | "CountAsDown";
    readonly unhealthyPodEvictionPolicy?: "IfHealthyBudget" | "AlwaysAllow";
    readonly enforcement?: "Enforce" | "Warn";
    readonly expectedPods?: number;
    readonly forgetMissingAfterSeconds?: number;
    readonly groupBy?: readonly string[];
    readonly withinOneCluster?: { readonly maxUnavailable?: number | string };
    readonly minReadySeconds?: number;
    readonly autoscalerHints?: boolean;
  };
  readonly status?: unknown;
}

export interface Budget extends Query {
  readonly name: string;
  readonly uid: string;
  readonly generation: number;
  readonly resourceVersion: string;
  readonly limit: Limit | undefined;
  /** A second way to pass, for when every other cluster is whole. */
  readonly withinOneCluster: Limit | undefined;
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
  /** As stored. It is for display, and never feeds a verdict. */
  readonly status: unknown;
}

const WHOLE_NUMBERS = ["expectedPods", "forgetMissingAfterSeconds", "minReadySeconds"] as const;

/** A group's selector has a term for each key, and must be valid too. */
function groupFault(selector: LabelSelector, keys: readonly string[]): string | undefined {
  if (keys.length > MAX_GROUP_KEYS) return `it has more than ${MAX_GROUP_KEYS} keys`;
  const terms = keys.map((key) => ({ key, operator: "Exists" }));
  return salvageSelector({ ...selector, matchExpressions: [...(selector.matchExpressions ?? []), ...terms] }).fault;
}

type Spec = NonNullable<BudgetObject["spec"]>;

function limitFault(spec: Spec, field: Limit["field"]): string | undefined {
  if (spec[field] === undefined || parseLimit(field, spec[field])) return undefined;
  return `spec.${field}: ${quoted(String(spec[field]))} is neither a number of pods nor a percentage`;
}

function withinOneClusterFault({ withinOneCluster }: Spec, limit: Limit | undefined): string | undefined {
  if (!withinOneCluster) return undefined;
  if (!parseLimit("maxUnavailable", withinOneCluster.maxUnavailable)) {
    return "spec.withinOneCluster.maxUnavailable is neither a number of pods nor a percentage";
  }
  return limit ? undefined : "spec.withinOneCluster needs minAvailable or maxUnavailable beside it";
}

function wholeNumberFault(name: string, value: number): string | undefined {
  if (Number.isSafeInteger(value) && value >= 0) return undefined;
  return `spec.${name}: ${quoted(String(value))} is not a whole number`;
}

/** Undefined unless the probe is enabled. */
function endpointOf(probe: Spec["probe"]): string | undefined {
  return probe && probe.enabled !== false ? (probe.endpoint ?? "") : undefined;
}

/** A pod's name, and the start of its UID. */
const isMemberName = (text: string): boolean => text.length > 0 && text.length <= 300;

function forgettingOf({ annotations }: Metadata, spec: Spec): Forgetting {
  const names = (annotations?.[FORGET_MEMBERS] ?? "").split(/[\s,]+/).filter(isMemberName);
  const seconds = spec.forgetMissingAfterSeconds ?? DEFAULT_FORGET_SECONDS;
  const isValid = Number.isSafeInteger(seconds) && seconds >= 0;
  return { afterSeconds: isValid ? seconds : DEFAULT_FORGET_SECONDS, members: names.slice(0, 100) };
}

export function parseBudget({ metadata, spec = {}, status }: BudgetObject): Budget {
  const { selector, fault: selectorFault } = salvageSelector(spec.selector ?? {});
  const field = spec.maxUnavailable === undefined ? "minAvailable" : "maxUnavailable";
  const limit = parseLimit(field, spec[field]);
  const probe = endpointOf(spec.probe);
  const withinOneCluster = parseLimit("maxUnavailable", spec.withinOneCluster?.maxUnavailable);
  const groupBy = [...new Set(spec.groupBy)].sort();
  const badGroups = groupBy.length > 0 && groupFault(selector.written, groupBy);
  const faults = [
    selectorFault && `spec.selector: ${selectorFault}`,
    limitFault(spec, field),
    badGroups && `spec.groupBy: ${badGroups}`,
    withinOneClusterFault(spec, limit),
    probe === "" && "spec.probe is enabled and has no endpoint",
    ...WHOLE_NUMBERS.map((name) => wholeNumberFault(name, spec[name] ?? 0)),
  ];
  return {
    namespace: metadata.namespace ?? "",
    name: metadata.name,
    uid: metadata.uid,
    generation: metadata.generation ?? 0,
    resourceVersion: metadata.resourceVersion ?? "",
    selector,
    limit,
    withinOneCluster,
    groupBy: badGroups ? [] : groupBy,
    minReadySeconds: Number.isSafeInteger(spec.minReadySeconds) ? Math.max(0, spec.minReadySeconds ?? 0) : 0,
    suspended: spec.suspend === true,
    probe,
    pacing: spec.pacing,
    countsUnreachableAsDown: spec.unreachablePeerPolicy === "CountAsDown",
    alwaysAllowsUnhealthy: spec.unhealthyPodEvictionPolicy === "AlwaysAllow",
    warnsOnly: spec.enforcement === "Warn",
    hintsAutoscalers: spec.autoscalerHints === true,
    isIdle: spec.suspend === true || spec.enforcement === "Warn",
    sizeOptional: !dependsOnSize(limit) && !withinOneCluster,
    expectedPods: Number.isSafeInteger(spec.expectedPods) ? spec.expectedPods : undefined,
    forgetting: forgettingOf(metadata, spec),
    fault: faults.find((fault): fault is string => Boolean(fault)),
    status,
  };
}

/** A probe must see one disruption's effect before it approves the next, so it forces Serial. */
export function pacingOf(budget: Budget, fallback: Pacing): Pacing {
  return budget.probe === undefined ? (budget.pacing ?? fallback) : "Serial";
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

/** Whether one count serves both. */
export function isSameBudget(a: Budget, b: Budget): boolean {
  const isSameVersion = a.uid === b.uid && a.generation === b.generation;
  return isSameVersion && a.selector.key === b.selector.key && a.judgesJob === b.judgesJob && a.action === b.action;
}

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

export function titleOf(budget: Budget): string {
  return `budget ${budget.namespace}/${budget.name}${budget.group ? ` (group ${nameOfGroup(budget.group)})` : ""}`;
}

/** What must be alike in every cluster for a budget to hold. Peers compare this text, so it is fixed. */
export function termsOf(budget: Budget): string {
  const { limit, groupBy, withinOneCluster, minReadySeconds } = budget;
  return [
    `${spellLimit(limit)} of {${wholeSelector(budget).key}}`,
    groupBy.length > 0 && `by ${groupBy.join(",")}`,
    withinOneCluster && `or ${spellLimit(withinOneCluster)} within one cluster`,
    minReadySeconds && `Ready for ${minReadySeconds} s`,
  ]
    .filter(Boolean)
    .join(", ");
}
