import { titleOf } from "../../core/budget/budget.js";
import { plain } from "../../core/budget/text.js";
import { storedStatus } from "../../core/status/status.js";
import { chosenBudgets, setFrozenUntil } from "../shared/freezes.js";
import type { Parsed } from "../shared/parse-flags.js";
import { openSession } from "../shared/session.js";
import { print } from "../shared/terminal.js";
import type { THAW_FLAGS } from "./flags.js";

export async function run({ flags, positionals }: Parsed<typeof THAW_FLAGS>): Promise<number> {
  const session = openSession(flags);
  for (const budget of await chosenBudgets(session, positionals, flags)) {
    if (budget.frozenUntil !== undefined) await setFrozenUntil(session, budget, null);
    print(`${titleOf(budget)} ${budget.frozenUntil === undefined ? "has no freeze in this cluster" : "is thawed"}`);
    for (const { name, frozenUntil } of storedStatus(budget)?.clusters.slice(1) ?? []) {
      if (frozenUntil === undefined) continue;
      console.error(
        `Warning: ${titleOf(budget)} is still frozen in cluster ${plain(name)} until ${plain(frozenUntil)}. Run thaw there too.`,
      );
    }
  }
  return 0;
}
