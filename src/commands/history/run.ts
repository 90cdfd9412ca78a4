import { MAX_AGE_DAYS } from "../../core/history/entries.js";
import { allNamespaces } from "../../core/model/query.js";
import { namesIn } from "../shared/budget-names.js";
import { encode } from "../shared/encode.js";
import { type Parsed, refuseExtra, UsageError } from "../shared/parse-flags.js";
import { inEachCluster, notFound, openSessions, reportFailures, type Session } from "../shared/session.js";
import { print, printError } from "../shared/terminal.js";
import type { HISTORY_FLAGS } from "./flags.js";
import { type ClusterRecords, readBudget, readRecords } from "./records.js";
import { timelineText } from "./text.js";
import { gapsIn, mergeTimelines, type PlacedEntry } from "./timeline.js";

function forPrograms({ at, lastAt, ...entry }: PlacedEntry): object {
  return { time: new Date(at), lastTime: lastAt && new Date(lastAt), ...entry };
}

export async function run({ flags, positionals }: Parsed<typeof HISTORY_FLAGS>): Promise<number> {
  const [name, ...extra] = namesIn(positionals);
  refuseExtra(extra);
  if (!name) throw new UsageError("name a budget");
  const sessions = openSessions(flags);
  const first = sessions[0] as Session;

  // A cluster may have the workload only in another of the budget's namespaces.
  const reached = await inEachCluster(sessions, (session) => readBudget(session, name));
  const budgets = new Map(reached.answers.map(({ session, value }) => [session, value]));
  const listed = [...budgets.values()].flatMap((budget) => (budget ? allNamespaces(budget) : []));
  const { answers, ...reading } = await inEachCluster([...budgets.keys()], async (session): Promise<ClusterRecords> => {
    const namespaces = [...new Set([session.namespace, ...listed])];
    const records = await readRecords(session, flags["guard-namespace"] || undefined, name, namespaces);
    return { budget: budgets.get(session), records };
  });
  const failures = [...reached.failures, ...reading.failures];
  if (failures.length === 0 && answers.every(({ value }) => !value.budget && value.records.length === 0))
    throw await notFound(first, "budget", name);

  const { since = Date.now() - MAX_AGE_DAYS * 86_400_000, until = Number.POSITIVE_INFINITY } = flags;
  const entries = mergeTimelines(answers).filter(({ at, lastAt = at }) => lastAt >= since && at <= until);
  const gaps = gapsIn(answers, since);
  if (flags.output)
    print(encode({ namespace: first.namespace, budget: name, entries: entries.map(forPrograms), gaps }, flags.output));
  else if (entries.length > 0) print(timelineText(entries, first.namespace).join("\n"));
  else printError(`Nothing is recorded for ${first.namespace}/${name} in that time.`);
  for (const gap of flags.output ? [] : gaps) printError(`Warning: ${gap}`);
  return reportFailures(failures);
}
