import { titleOf } from "../../core/model/budget.js";
import { plain } from "../../core/model/text.js";
import { storedStatus } from "../../core/status/status.js";
import { changeEach, chosenBudgets, setFrozenUntil } from "../shared/freezes.js";
import type { Parsed } from "../shared/parse-flags.js";
import { openSessions, reportFailures } from "../shared/session.js";
import { printError } from "../shared/terminal.js";
import type { THAW_FLAGS } from "./flags.js";

export async function run({ flags, positionals }: Parsed<typeof THAW_FLAGS>): Promise<number> {
  const { chosen, failures } = await chosenBudgets(openSessions(flags), positionals, flags);
  const writes = await changeEach("thaw", chosen, async ({ session, budget, title }) => {
    if (budget.frozenUntil === undefined) return `${title} has no freeze in this cluster`;
    await setFrozenUntil(session, budget, null);
    return `${title} is thawed`;
  });
  // A budget that could not be thawed has an error of its own, and needs no warning.
  const named = new Set(chosen.map(({ budget }) => storedStatus(budget)?.clusters[0]?.name));
  for (const { session, budget } of writes.changed) {
    for (const { name, frozenUntil } of storedStatus(budget)?.clusters ?? []) {
      if (frozenUntil === undefined || named.has(name)) continue;
      const command = `${session.inCluster(name).xpdb} thaw -n ${budget.namespace} ${budget.name}`;
      printError(
        `Warning: ${titleOf(budget)} is still frozen in cluster ${plain(name)} until ${plain(frozenUntil)}. To end that: ${command}`,
      );
    }
  }
  return reportFailures([...failures, ...writes.failures]);
}
