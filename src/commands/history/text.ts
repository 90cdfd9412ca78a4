import type { EntryKind } from "../../core/history/entries.js";
import { plain } from "../../core/model/text.js";
import { paint, type Style, table, wrap } from "../shared/terminal.js";
import type { PlacedEntry } from "./timeline.js";

const WORDS: Readonly<Record<EntryKind, readonly [Style, string]>> = {
  allowed: ["green", "allowed"],
  waived: ["yellow", "would refuse"],
  overridden: ["yellow", "overridden"],
  broken: ["red", "BROKEN"],
  recovered: ["green", "recovered"],
};
const VERBS: Readonly<Record<string, string>> = { eviction: "evicted", restart: "restarted" };
/** Later than this, a second approval is a new try, and no second review of the first. */
const RETRIED_MS = 2_000;

const localTime = (ms: number): Temporal.ZonedDateTime =>
  Temporal.Instant.fromEpochMilliseconds(ms).toZonedDateTimeISO(Temporal.Now.timeZoneId());
const clockTime = (ms: number): string => localTime(ms).toPlainTime().toString({ smallestUnit: "second" });

function dayOf({ at }: PlacedEntry): string {
  const time = localTime(at);
  return `${time.toPlainDate()} (UTC${time.offset})`;
}

function headline(
  { pod, user = "", action = "", namespace, healthy, expected }: PlacedEntry,
  ownNamespace: string,
): string {
  if (pod === undefined) return `${healthy} of ${expected} healthy`;
  const who = user.replace(/^system:serviceaccount:([^:]*):/, "$1/");
  return `${namespace === ownNamespace ? "" : `${namespace}/`}${pod} ${VERBS[action] ?? "deleted"} by ${who}`;
}

function explanation({ kind, reason, detail, at, lastAt = at }: PlacedEntry): string {
  const again = lastAt - at > RETRIED_MS && `It was asked for again until ${clockTime(lastAt)}.`;
  const why = kind === "overridden" ? `Reason given: ${detail}` : [reason, detail].filter(Boolean).join(": ");
  return [why, again].filter(Boolean).join(" ");
}

export function timelineText(entries: readonly PlacedEntry[], ownNamespace: string): string[] {
  const [header = "", ...rows] = table([
    ["TIME", "CLUSTER", "EVENT", "WHAT"],
    ...entries.map((entry) => [
      clockTime(entry.at),
      plain(entry.cluster),
      paint(...WORDS[entry.kind]),
      plain(headline(entry, ownNamespace), 1024),
    ]),
  ]);
  let lastDay = "";
  const lines = entries.flatMap((entry, index) => {
    const day = dayOf(entry) === lastDay ? [] : [paint("bold", dayOf(entry))];
    lastDay = dayOf(entry);
    const why = wrap(plain(explanation(entry), 1024), "           ");
    return [...day, rows[index] ?? "", ...(why ? [paint("dim", why)] : [])];
  });
  return [header, ...lines];
}
