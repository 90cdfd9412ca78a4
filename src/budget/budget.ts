import { type Limit, parseLimit, spellLimit } from "./limit.js";
import type { Metadata } from "./pod.js";
import { type LabelSelector, type Scope, salvageSelector } from "./selector.js";
import { quoted } from "./text.js";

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
  };
  readonly status?: unknown;
}

export interface Budget extends Scope {
  readonly name: string;
  readonly uid: string;
  readonly generation: number;
  readonly resourceVersion: string;
  readonly limit: Limit | undefined;
  readonly suspended: boolean;
  /** The endpoint of an enabled probe. */
  readonly probe: string | undefined;
  readonly pacing: Pacing | undefined;
  readonly countsUnreachableAsDown: boolean;
  readonly alwaysAllowsUnhealthy: boolean;
  readonly warnsOnly: boolean;
  /** What is wrong with an object that was stored under a laxer schema. */
  readonly fault: string | undefined;
  /** As stored. It is for display, and never feeds a verdict. */
  readonly status: unknown;
}

export function parseBudget({ metadata, spec = {}, status }: BudgetObject): Budget {
  const { selector, fault: selectorFault } = salvageSelector(spec.selector ?? {});
  const field = spec.maxUnavailable === undefined ? "minAvailable" : "maxUnavailable";
  const limit = parseLimit(field, spec[field]);
  const probe = spec.probe && spec.probe.enabled !== false ? (spec.probe.endpoint ?? "") : undefined;
  const faults = [
    selectorFault && `spec.selector: ${selectorFault}`,
    spec[field] !== undefined &&
      !limit &&
      `spec.${field}: ${quoted(String(spec[field]))} is neither a number of pods nor a percentage`,
    probe === "" && "spec.probe is enabled and has no endpoint",
  ];
  return {
    namespace: metadata.namespace ?? "",
    name: metadata.name,
    uid: metadata.uid,
    generation: metadata.generation ?? 0,
    resourceVersion: metadata.resourceVersion ?? "",
    selector,
    limit,
    suspended: spec.suspend === true,
    probe,
    pacing: spec.pacing,
    countsUnreachableAsDown: spec.unreachablePeerPolicy === "CountAsDown",
    alwaysAllowsUnhealthy: spec.unhealthyPodEvictionPolicy === "AlwaysAllow",
    warnsOnly: spec.enforcement === "Warn",
    fault: faults.find((fault): fault is string => Boolean(fault)),
    status,
  };
}

/** A probe must see one disruption's effect before it approves the next, so it forces Serial. */
export function pacingOf(budget: Budget, fallback: Pacing): Pacing {
  return budget.probe === undefined ? (budget.pacing ?? fallback) : "Serial";
}

export function titleOf(budget: Budget): string {
  return `budget ${budget.namespace}/${budget.name}`;
}

/** What must be alike in every cluster for a budget to hold. Peers compare this text, so it is fixed. */
export function termsOf(budget: Budget): string {
  return `${spellLimit(budget.limit)} of {${budget.selector.key}}`;
}
