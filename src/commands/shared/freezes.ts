// What `freeze` and `thaw` have in common.
import { type Budget, parseBudget } from "../../core/budget/budget.js";
import { FROZEN_UNTIL } from "../../core/budget/freeze.js";
import { quoted } from "../../core/budget/text.js";
import { listAll } from "../../kube/client/list.js";
import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import { namesIn } from "./budget-names.js";
import { UsageError } from "./parse-flags.js";
import { explainMissingCrd, type Session } from "./session.js";

export interface Choice {
  readonly all: boolean;
  readonly "all-namespaces": boolean;
}

/** The budgets that a command line names. It throws before anything is changed if one of them is missing. */
export async function chosenBudgets(
  { api, namespace, timed }: Session,
  positionals: readonly string[],
  choice: Choice,
): Promise<Budget[]> {
  const names = namesIn(positionals);
  const isAll = choice.all || choice["all-namespaces"];
  if (isAll === names.length > 0) throw new UsageError("name either budgets, or --all or --all-namespaces");
  const path = pathOf(RESOURCES.XPodDisruptionBudget, choice["all-namespaces"] ? undefined : namespace);
  const all = await timed((deadline) => listAll(api, path, {}, deadline, parseBudget)).catch(explainMissingCrd);
  const missing = names.find((name) => !all.some((budget) => budget.name === name));
  if (missing !== undefined) throw new Error(`budget ${quoted(missing)} not found in namespace ${namespace}`);
  if (all.length === 0)
    throw new Error(`no budgets found${choice["all-namespaces"] ? "" : ` in namespace ${namespace}`}`);
  return all.filter(({ name }) => isAll || names.includes(name));
}

/** Null removes the annotation. */
export async function setFrozenUntil(
  { api, timed }: Session,
  { namespace, name, uid }: Budget,
  until: string | null,
): Promise<void> {
  const patch = { metadata: { uid, annotations: { [FROZEN_UNTIL]: until } } };
  await timed((deadline) =>
    api.call("PATCH", pathOf(RESOURCES.XPodDisruptionBudget, namespace, name), deadline, patch),
  );
}
