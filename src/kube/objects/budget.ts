// A budget as the API server sends it, and what is wrong with one that a laxer schema let in.

import {
  type Budget,
  DEFAULT_FORGET_SECONDS,
  FORGET_MEMBERS,
  type Forgetting,
  type Pacing,
} from "../../core/model/budget.js";
import { FROZEN_UNTIL, parseTime } from "../../core/model/freeze.js";
import { MAX_GROUP_KEYS } from "../../core/model/group.js";
import { dependsOnSize, type Limit } from "../../core/model/limit.js";
import { type LabelSelector, salvageSelector } from "../../core/model/selector.js";
import { isNamespace, quoted } from "../../core/model/text.js";
import type { Metadata } from "./pod.js";
import { parseWindows, type WindowSpec } from "./windows.js";

export const MAX_NAMESPACES = 32;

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
    readonly withinOneDomain?: { readonly topologyKey?: string; readonly maxUnavailable?: number | string };
    readonly namespaces?: readonly string[];
    readonly windows?: readonly WindowSpec[];
    readonly deletePolicy?: "Guard" | "Allow";
    readonly deletedOwnerPolicy?: "Release" | "Hold";
    readonly minReadySeconds?: number;
    readonly autoscalerHints?: boolean;
  };
  readonly status?: unknown;
}

export type Spec = NonNullable<BudgetObject["spec"]>;

/** Undefined for anything but a whole number or a percentage, neither below zero. */
export function parseLimit(field: Limit["field"], written: unknown): Limit | undefined {
  if (typeof written === "number") {
    return Number.isSafeInteger(written) && written >= 0 ? { field, value: written, percent: false } : undefined;
  }
  const digits = typeof written === "string" ? /^(\d{1,6})%$/.exec(written)?.[1] : undefined;
  return digits === undefined ? undefined : { field, value: Number(digits), percent: true };
}

function freezeFault(frozenUntil: string | undefined): string | undefined {
  if (frozenUntil === undefined || parseTime(frozenUntil) !== undefined) return undefined;
  return `the annotation ${FROZEN_UNTIL}: ${quoted(frozenUntil)} is not a time such as 2030-01-31T18:00:00Z`;
}

/** The names other than the budget's own, sorted. */
export function otherNamespaces(own: string, listed: readonly string[] = []): string[] {
  return [...new Set(listed)]
    .filter((name) => name !== own && isNamespace(name))
    .sort()
    .slice(0, MAX_NAMESPACES);
}

export function namespacesFault(listed: readonly string[] = []): string | undefined {
  if (listed.length > MAX_NAMESPACES) return `spec.namespaces has more than ${MAX_NAMESPACES} entries`;
  const bad = listed.find((name) => !isNamespace(name));
  return bad === undefined ? undefined : `spec.namespaces: ${quoted(bad)} is not a namespace`;
}

const WHOLE_NUMBERS = ["expectedPods", "forgetMissingAfterSeconds", "minReadySeconds"] as const;

/** A group's selector has a term for each key, and must be valid too. */
function groupFault(selector: LabelSelector, keys: readonly string[]): string | undefined {
  if (keys.length > MAX_GROUP_KEYS) return `it has more than ${MAX_GROUP_KEYS} keys`;
  const terms = keys.map((key) => ({ key, operator: "Exists" }));
  return salvageSelector({ ...selector, matchExpressions: [...(selector.matchExpressions ?? []), ...terms] }).fault;
}

function limitFault(spec: Spec, field: Limit["field"]): string | undefined {
  if (spec[field] === undefined || parseLimit(field, spec[field])) return undefined;
  return `spec.${field}: ${quoted(String(spec[field]))} is neither a number of pods nor a percentage`;
}

function secondWayFault(
  spec: Spec,
  field: "withinOneCluster" | "withinOneDomain",
  limit: Limit | undefined,
): string | undefined {
  if (!spec[field]) return undefined;
  if (!parseLimit("maxUnavailable", spec[field].maxUnavailable)) {
    return `spec.${field}.maxUnavailable is neither a number of pods nor a percentage`;
  }
  return limit ? undefined : `spec.${field} needs minAvailable or maxUnavailable beside it`;
}

function topologyKeyFault({ withinOneDomain }: Spec): string | undefined {
  if (!withinOneDomain) return undefined;
  const { fault } = salvageSelector({
    matchExpressions: [{ key: withinOneDomain.topologyKey ?? "", operator: "Exists" }],
  });
  return fault && `spec.withinOneDomain.topologyKey: ${fault}`;
}

function wholeNumberFault(name: string, value: number): string | undefined {
  if (Number.isSafeInteger(value) && value >= 0) return undefined;
  return `spec.${name}: ${quoted(String(value))} is not a whole number`;
}

/** Undefined unless the probe is enabled. */
function endpointOf(probe: Spec["probe"]): string | undefined {
  return probe && probe.enabled !== false ? (probe.endpoint ?? "") : undefined;
}

/** The faults of the fields that need not be parsed to tell. */
function plainFaults(spec: Spec, field: Limit["field"]): (string | false | undefined)[] {
  const limit = parseLimit(field, spec[field]);
  return [
    limitFault(spec, field),
    secondWayFault(spec, "withinOneCluster", limit),
    secondWayFault(spec, "withinOneDomain", limit),
    topologyKeyFault(spec),
    namespacesFault(spec.namespaces),
    endpointOf(spec.probe) === "" && "spec.probe is enabled and has no endpoint",
    ...WHOLE_NUMBERS.map((name) => wholeNumberFault(name, spec[name] ?? 0)),
  ];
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
    retainsDeletedOwners: spec.deletedOwnerPolicy === "Hold",
    groupBy: badGroups ? [] : groupBy,
    minReadySeconds: Math.max(0, wholeNumber(spec.minReadySeconds) ?? 0),
    suspended,
    probe: endpointOf(spec.probe),
    pacing: spec.pacing,
    countsUnreachableAsDown: spec.unreachablePeerPolicy === "CountAsDown",
    alwaysAllowsUnhealthy: spec.unhealthyPodEvictionPolicy === "AlwaysAllow",
    warnsOnly,
    hintsAutoscalers: spec.autoscalerHints === true,
    isEnforced: !suspended && !warnsOnly,
    sizeOptional: !dependsOnSize(limit) && !withinOneCluster && !withinOneDomain,
    expectedPods: wholeNumber(spec.expectedPods),
    forgetting: forgettingOf(metadata, spec),
    fault: faults[0],
    faults,
    status,
  };
}
