import type { Budget } from "../budget/budget.js";
import type { Condition } from "./conditions.js";

/** The condition has the words of Kubernetes' own budget. Refusals, `explain` and the tables have these. */
const REASONS: Readonly<Record<string, string>> = { SufficientPods: "WithinBudget", InsufficientPods: "NoRoom" };

/** The STATUS column, of `kubectl get` and of our own table. */
export function stateOf({ warnsOnly }: Pick<Budget, "warnsOnly">, conditions: readonly Condition[]): string {
  const reason = conditions[0]?.reason ?? "";
  const isBroken = conditions.some(({ type }) => type === "BudgetBroken");
  const words = [
    isBroken && "BudgetBroken",
    !(isBroken && reason === "InsufficientPods") && (REASONS[reason] ?? reason),
    warnsOnly && "WarnOnly",
  ];
  return words.filter(Boolean).join(",");
}
