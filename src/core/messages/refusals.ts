// The refusals that do not come from a ruling.

import { type Budget, type NativeBudget, titleOf } from "../model/budget.js";
import type { Pod } from "../model/pod.js";
import { plain } from "../model/text.js";
import { type Refusal, refusalFor, refuse, type Verdict } from "../model/verdict.js";
import { covering } from "../rules/triage.js";

/** Kubernetes' own sentence, which clients match. */
export const NATIVE_NO_ROOM = "Cannot evict pod as it would violate the pod's disruption budget.";

/** Tells whoever asked to read the pod and its budgets again, and to start over. */
export const OUTDATED = refuse(
  "StaleView",
  "the pod or its budget changed while it was decided. It lifts with the next try.",
);

export function uncheckable(budget: Budget, error: unknown): Refusal {
  return refusalFor(error, `${titleOf(budget)} cannot be checked: `);
}

export function tooOld(budget: Budget): Refusal {
  return refuse(
    "StaleView",
    `the counts for ${titleOf(budget)} grew too old while it was decided. It lifts with the next try.`,
  );
}

export function tooLate(budget: Budget): Refusal {
  return refuse(
    "WaitingForTurn",
    `${titleOf(budget)} has come to this request too late to decide it. It lifts with the next try.`,
  );
}

export function notItsTurn(budget: Budget): Refusal {
  return refuse(
    "WaitingForTurn",
    `${titleOf(budget)} has room, and keeps it for those who have waited longer. It lifts when they have passed, or do not come when they are due.`,
  );
}

export function lockHeld(budget: Budget, cluster: string, detail: string, remainingMs: number): Refusal {
  return refuse(
    "LockHeld",
    `${titleOf(budget)} is locked in cluster ${cluster} for another disruption (${plain(detail)}). It lifts within ${Math.ceil(remainingMs / 1000)} s.`,
  );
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
