import type { BudgetObject } from "../../core/budget/spec.js";
import { quoted } from "../../core/budget/text.js";
import { listAll } from "../../kube/client/list.js";
import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import { explainMissingCrd, notFound, type Session } from "./session.js";

export interface BudgetChoice {
  /** All of them if it is empty. */
  readonly names: readonly string[];
  readonly allNamespaces: boolean;
  readonly labelSelector?: string;
}

export function pathOfBudgets({ namespace }: Session, { allNamespaces }: BudgetChoice): string {
  return pathOf(RESOURCES.XPodDisruptionBudget, allNamespaces ? undefined : namespace);
}

export function isChosen({ names }: BudgetChoice, { metadata }: BudgetObject): boolean {
  return names.length === 0 || names.includes(metadata.name);
}

/** The budgets that a command line names. It throws if one of them is missing. */
export async function readBudgets(session: Session, choice: BudgetChoice): Promise<BudgetObject[]> {
  const query = { labelSelector: choice.labelSelector };
  const all = await session
    .timed((deadline) =>
      listAll(session.api, pathOfBudgets(session, choice), query, deadline, (each: BudgetObject) => each),
    )
    .catch(explainMissingCrd);
  const missing = choice.names.find((name) => !all.some(({ metadata }) => metadata.name === name));
  if (missing === undefined) return all.filter((object) => isChosen(choice, object));
  throw choice.allNamespaces
    ? new Error(`budget ${quoted(missing)} not found in any namespace`)
    : await notFound(session, "budget", missing);
}
