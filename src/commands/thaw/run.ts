import { titleOf } from "../../core/budget/budget.js";
import { plain } from "../../core/budget/text.js";
import { storedStatus } from "../../core/status/status.js";
import { chosenBudgets, setFrozenUntil } from "../shared/freezes.js";
import type { Parsed } from "../shared/parse-flags.js";
import { openSessions, reportFailures } from "../shared/session.js";
import { print } from "../shared/terminal.js";
import type { THAW_FLAGS } from "./flags.js";

export async function run({ flags, positionals }: Parsed<typeof THAW_FLAGS>): Promise<number> {
  const { chosen, failures } = await chosenBudgets(openSessions(flags), positionals, flags);
  const thawed = new Set(chosen.map(({ budget }) => storedStatus(budget)?.clusters[0]?.name));
  for (const { session, budget, title } of chosen) {
    if (budget.frozenUntil !== undefined) await setFrozenUntil(session, budget, null);
    print(`${title} ${budget.frozenUntil === undefined ? "has no freeze in this cluster" : "is thawed"}`);
    for (const { name, frozenUntil } of storedStatus(budget)?.clusters ?? []) {
      if (frozenUntil === undefined || thawed.has(name)) continue;
      const command = `${session.inCluster(name).xpdb} thaw -n ${budget.namespace} ${budget.name}`;
      console.error(
        `Warning: ${titleOf(budget)} is still frozen in cluster ${plain(name)} until ${plain(frozenUntil)}. To end that: ${command}`,
      );
    }
  }
  return reportFailures(failures);
}
