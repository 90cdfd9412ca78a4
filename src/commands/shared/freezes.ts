// What `freeze` and `thaw` have in common.

import { type Budget, titleOf } from "../../core/model/budget.js";
import { FROZEN_UNTIL } from "../../core/model/freeze.js";
import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import { parseBudget } from "../../kube/objects/budget.js";
import { messageOf } from "../../support/errors.js";
import { interleave } from "../../support/time/pool.js";
import { namesIn } from "./budget-names.js";
import { findBudgets } from "./budgets.js";
import { UsageError } from "./parse-flags.js";
import { failureIn, inEachCluster, inParallel, missingNamespace, type Session } from "./session.js";
import { print } from "./terminal.js";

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

/** The budgets that a command line names. A cluster that fails, or a name that it lacks, does not stop the others. */
export async function chosenBudgets(
  sessions: readonly Session[],
  positionals: readonly string[],
  { all, "all-namespaces": allNamespaces }: Choice,
): Promise<{ chosen: Chosen[]; failures: readonly string[] }> {
  const names = namesIn(positionals);
  if ((all || allNamespaces) === names.length > 0)
    throw new UsageError("name either budgets, or --all or --all-namespaces");
  const { answers, failures } = await inEachCluster(sessions, async (session) => {
    const { found, missing } = await findBudgets(session, { names, allNamespaces });
    if (found.length + missing.length > 0) return { budgets: found.map(parseBudget), missing };
    if (allNamespaces) throw new Error("no budgets found");
    throw new Error((await missingNamespace(session)) ?? `no budgets found in namespace ${session.namespace}`);
  });
  const chosen = answers.flatMap(({ session, value }) => {
    const where = sessions.length > 1 ? ` in ${session.context}` : "";
    return value.budgets.map((budget) => ({ session, budget, title: titleOf(budget) + where }));
  });
  const absent = answers.flatMap(({ session, value }) => value.missing.map((error) => failureIn(session, error)));
  return { chosen, failures: [...failures, ...absent] };
}

/**
 * Makes a change to each budget, and prints the line that `change` returns for it. One that fails does not stop the
 * others. The clusters take turns, so that a slow one does not hold up the rest.
 */
export async function changeEach(
  verb: "freeze" | "thaw",
  chosen: readonly Chosen[],
  change: (each: Chosen) => Promise<string>,
): Promise<{ changed: Chosen[]; failures: string[] }> {
  const outcomes = new Map<Chosen, string | Error>();
  const inTurns = interleave([...Map.groupBy(chosen, ({ session }) => session).values()]);
  let printed = 0;
  await inParallel(verb === "freeze" ? "Freezing budgets" : "Thawing budgets", inTurns, async (each) => {
    const failed = (error: unknown): Error => new Error(`cannot ${verb} ${titleOf(each.budget)}: ${messageOf(error)}`);
    outcomes.set(each, await change(each).catch(failed));
    // In order, and as early as that allows, so that someone who interrupts the command sees what it has done.
    for (; outcomes.has(inTurns[printed] as Chosen); printed++) {
      const line = outcomes.get(inTurns[printed] as Chosen);
      if (typeof line === "string") print(line);
    }
  });
  const { changed = [], failed = [] } = Object.groupBy(chosen, (each) =>
    outcomes.get(each) instanceof Error ? "failed" : "changed",
  );
  return { changed, failures: failed.map((each) => failureIn(each.session, outcomes.get(each))) };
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
