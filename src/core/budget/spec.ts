// A budget as it is written, and what can be wrong with one that was stored under a laxer schema.
import { MAX_GROUP_KEYS } from "./group.js";
import { type Limit, parseLimit } from "./limit.js";
import { namespacesFault } from "./namespaces.js";
import type { Metadata } from "./pod.js";
import { type LabelSelector, salvageSelector } from "./selector.js";
import { quoted } from "./text.js";
import type { WindowSpec } from "./windows.js";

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

const WHOLE_NUMBERS = ["expectedPods", "forgetMissingAfterSeconds", "minReadySeconds"] as const;

/** A group's selector has a term for each key, and must be valid too. */
export function groupFault(selector: LabelSelector, keys: readonly string[]): string | undefined {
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

export function topologyKeyFault({ withinOneDomain }: Spec): string | undefined {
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
export function endpointOf(probe: Spec["probe"]): string | undefined {
  return probe && probe.enabled !== false ? (probe.endpoint ?? "") : undefined;
}

/** The faults of the fields that need not be parsed to tell. */
export function plainFaults(spec: Spec, field: Limit["field"]): (string | false | undefined)[] {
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
