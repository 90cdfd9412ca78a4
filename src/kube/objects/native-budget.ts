import type { NativeBudget } from "../../core/model/budget.js";
import { type LabelSelector, salvageSelector } from "../../core/model/selector.js";
import type { Metadata } from "./pod.js";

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
