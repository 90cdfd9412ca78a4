// What `freeze` and `thaw` have in common.

import { type Budget, parseBudget, titleOf } from "../../core/budget/budget.js";
import { FROZEN_UNTIL } from "../../core/budget/freeze.js";
import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import { namesIn } from "./budget-names.js";
import { readBudgets } from "./budgets.js";
import { UsageError } from "./parse-flags.js";
import { inEachCluster, missingNamespace, type Session } from "./session.js";

export interface Choice {
  readonly all: boolean;
  readonly "all-namespaces": boolean;
}

export interface Chosen {
  readonly session: Session;
  readonly budget: Budget;
  /** Names the budget, and its cluster if there are several. */
  readonly title: string;
}

/** The budgets that a command line names. A cluster that lacks one of them is a failure, and gives none. */
export async function chosenBudgets(
  sessions: readonly Session[],
  positionals: readonly string[],
  { all, "all-namespaces": allNamespaces }: Choice,
): Promise<{ chosen: Chosen[]; failures: readonly string[] }> {
  const names = namesIn(positionals);
  if ((all || allNamespaces) === names.length > 0)
    throw new UsageError("name either budgets, or --all or --all-namespaces");
  const { answers, failures } = await inEachCluster(sessions, async (session) => {
    const objects = await readBudgets(session, { names, allNamespaces });
    if (objects.length > 0) return objects.map(parseBudget);
    if (allNamespaces) throw new Error("no budgets found");
    throw new Error((await missingNamespace(session)) ?? `no budgets found in namespace ${session.namespace}`);
  });
  const chosen = answers.flatMap(({ session, value }) => {
    const where = sessions.length > 1 ? ` in ${session.context}` : "";
    return value.map((budget) => ({ session, budget, title: titleOf(budget) + where }));
  });
  return { chosen, failures };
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
