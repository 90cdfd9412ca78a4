import { type Budget, titleOf } from "../../core/model/budget.js";
import { parseTime } from "../../core/model/freeze.js";
import { plain, quoted } from "../../core/model/text.js";
import { storedStatus } from "../../core/status/status.js";
import { parseSeconds } from "../shared/flag-types.js";
import { changeEach, chosenBudgets, setFrozenUntil } from "../shared/freezes.js";
import { type Parsed, UsageError } from "../shared/parse-flags.js";
import { openSessions, reportFailures } from "../shared/session.js";
import { printError } from "../shared/terminal.js";
import type { FREEZE_FLAGS } from "./flags.js";

/** Gives the freeze's end for the time that it is now. It checks the flags before any call is made. */
function endOfFreeze(flags: { readonly for: string; readonly until: string }): (now: number) => string {
  if (Boolean(flags.for) === Boolean(flags.until)) throw new UsageError("give either --for or --until");
  if (flags.for) {
    const seconds = parseSeconds(flags.for);
    if (!seconds) throw new UsageError(`--for: ${quoted(flags.for)} is not a duration such as 90m, 12h or 3d`);
    return (now) => new Date(now + 1_000 * seconds).toISOString().replace(/\.\d+/, "");
  }
  const endsAt = parseTime(flags.until);
  if (endsAt === undefined)
    throw new UsageError(`--until: ${quoted(flags.until)} is not a time such as 2030-01-31T18:00:00Z`);
  return (now) => {
    if (endsAt <= now) throw new UsageError(`--until: ${flags.until} has passed`);
    return flags.until;
  };
}

/** The longer freeze may be someone else's, so a new one never cuts it short. A time that cannot be read is replaced. */
function isFrozenBeyond({ frozenUntil }: Budget, until: string): boolean {
  return (parseTime(frozenUntil ?? "") ?? 0) > (parseTime(until) ?? 0);
}

/** Why the freeze may not hold everywhere. */
function caveatsOf(budget: Budget): string[] {
  const [title, status] = [titleOf(budget), storedStatus(budget)];
  if (!budget.isEnforced)
    return [`${title} is suspended or only warns, so the freeze stops nothing until it is enforced.`];
  if (!status) return [`${title} has no status, so no guard may be enforcing it. Run x-pdb doctor.`];
  const older = status.clusters.filter(({ olderGuard, tooOld }) => olderGuard || tooOld).map(({ name }) => plain(name));
  return [
    ...(budget.allowsDeletes ? [`${title} has deletePolicy: Allow, so deletes still pass.`] : []),
    ...older.map(
      (name) => `The guard of cluster ${name} is too old to hear of a freeze. It gets no counts from here instead.`,
    ),
  ];
}

export async function run({ flags, positionals }: Parsed<typeof FREEZE_FLAGS>): Promise<number> {
  const endAt = endOfFreeze(flags);
  const { chosen, failures } = await chosenBudgets(openSessions(flags), positionals, flags);
  // A cluster's clock ends the freeze, and it may differ from this machine's.
  const until = endAt(chosen[0]?.session.api.serverTime() || Date.now());
  const writes = await changeEach("freeze", chosen, async ({ session, budget, title }) => {
    if (isFrozenBeyond(budget, until))
      return `${title} stays frozen until ${budget.frozenUntil}. To shorten that, thaw it first.`;
    await setFrozenUntil(session, budget, until);
    return `${title} is frozen until ${until}`;
  });
  const caveats = writes.changed.flatMap(({ budget }) => caveatsOf(budget));
  for (const caveat of new Set(caveats)) printError(`Warning: ${caveat}`);
  return reportFailures([...failures, ...writes.failures]);
}
