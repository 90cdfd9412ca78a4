import type { Metadata, Pod } from "./pod.js";
import { type LabelSelector, type Selector, salvageSelector } from "./selector.js";
import { NATIVE_NO_ROOM } from "./sentences.js";
import { covering } from "./triage.js";
import { refuse, type Verdict } from "./verdict.js";

export interface NativeBudgetObject {
  readonly metadata: Metadata;
  readonly spec?: { readonly selector?: LabelSelector | null; readonly unhealthyPodEvictionPolicy?: string };
  readonly status?: {
    readonly observedGeneration?: number;
    readonly disruptionsAllowed?: number;
    readonly currentHealthy?: number;
    readonly desiredHealthy?: number;
  };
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

/** Undefined for one that selects nothing, as a native budget without a valid selector does. */
export function parseNativeBudget({ metadata, spec, status }: NativeBudgetObject): NativeBudget | undefined {
  if (!spec?.selector) return undefined;
  const { selector, fault } = salvageSelector(spec.selector);
  if (fault) return undefined;
  const { observedGeneration = 0, disruptionsAllowed = 0, currentHealthy = 0, desiredHealthy = 0 } = status ?? {};
  return {
    namespace: metadata.namespace ?? "",
    name: metadata.name,
    selector,
    room: observedGeneration < (metadata.generation ?? 0) ? 0 : disruptionsAllowed,
    shortfall: Math.max(0, desiredHealthy - currentHealthy),
    admitsUnready:
      spec.unhealthyPodEvictionPolicy === "AlwaysAllow" || (currentHealthy >= desiredHealthy && desiredHealthy > 0),
  };
}

/** The refusal that the API server is bound to give this running pod's eviction, if any. */
export function nativeRefusal(budgets: readonly NativeBudget[], pod: Pod): Verdict | undefined {
  const [budget, ...others] = covering(budgets, pod);
  if (!budget) return undefined;
  if (others.length > 0) {
    const names = [budget, ...others].map(({ name }) => name).join(", ");
    const message = `Kubernetes evicts no pod that has several native PodDisruptionBudgets: ${names}. It lifts when only one matches.`;
    return refuse("NativeBudget", message);
  }
  if (budget.room > 0 || (!pod.ready && budget.admitsUnready)) return undefined;
  const message = `the native PodDisruptionBudget ${budget.namespace}/${budget.name} allows no disruption in this cluster. It lifts when that budget has room. ${NATIVE_NO_ROOM}`;
  return refuse("NativeBudget", message);
}
