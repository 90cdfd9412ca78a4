import { quoted } from "../../core/model/text.js";
import { listAll } from "../../kube/client/list.js";
import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import type { BudgetObject } from "../../kube/objects/budget.js";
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

/** The budgets that a command line names, and an error for each of its names that no budget has. */
export async function findBudgets(
  session: Session,
  choice: BudgetChoice,
): Promise<{ found: BudgetObject[]; missing: Error[] }> {
  const query = { labelSelector: choice.labelSelector };
  const all = await session
    .timed((deadline) =>
      listAll(session.api, pathOfBudgets(session, choice), query, deadline, (each: BudgetObject) => each),
    )
    .catch(explainMissingCrd);
  const missing = choice.names
    .filter((name) => !all.some(({ metadata }) => metadata.name === name))
    .map((name) =>
      choice.allNamespaces
        ? new Error(`budget ${quoted(name)} not found in any namespace`)
        : notFound(session, "budget", name),
    );
  return { found: all.filter((object) => isChosen(choice, object)), missing: await Promise.all(missing) };
}

/** Like `findBudgets`, and it throws if one of them is missing. */
export async function readBudgets(session: Session, choice: BudgetChoice): Promise<BudgetObject[]> {
  const { found, missing } = await findBudgets(session, choice);
  if (missing[0]) throw missing[0];
  return found;
}
