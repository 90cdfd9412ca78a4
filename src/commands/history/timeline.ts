import { type Entry, inTimeline } from "../../core/history/entries.js";
import { plain } from "../../core/model/text.js";
import { nameOf } from "../../core/peers/fleet.js";
import { storedStatus } from "../../core/status/status.js";
import type { Results } from "../shared/session.js";
import type { ClusterRecords } from "./records.js";

export interface PlacedEntry extends Entry {
  /** For a breach, the first cluster that saw it. */
  readonly cluster: string;
  readonly namespace: string;
}

type Answers = Results<ClusterRecords>["answers"];

/** Two contexts may lead to one cluster, whose entries then fold into each other. */
export function mergeTimelines(answers: Answers): PlacedEntry[] {
  const entries = answers.flatMap(({ session, value: { records } }) =>
    records.flatMap(({ value: history }) => {
      if (!history) return [];
      const cluster = nameOf({ uid: "", name: history.cluster }) ?? session.context;
      return history.entries.map((entry) => ({ ...entry, cluster, namespace: history.namespace }));
    }),
  );
  return inTimeline(entries);
}

/** Says what the timeline may lack from `since` on. */
export function gapsIn(answers: Answers, since: number): string[] {
  const statuses = answers.flatMap(({ value: { budget } }) => (budget && storedStatus(budget)) ?? []);
  const asked = new Set(statuses.map(({ clusters }) => clusters[0]?.name));
  const all = new Map(statuses.flatMap(({ clusters }) => clusters.map((row) => [row.name, row])));
  const unasked = [...all.keys()].filter((name) => !asked.has(name));
  // The Go original writes no status, so nothing says under which name its peers know it.
  const isShort = all.size > answers.length && unasked.length > 0;
  const older = new Set(
    statuses.flatMap(({ clusters }) =>
      clusters.flatMap(({ name, olderGuard, tooOld }) => (olderGuard || tooOld ? name : [])),
    ),
  );

  const ofRecords = answers.flatMap(({ session: { context }, value: { records } }) =>
    records.flatMap(({ name, value, isNewer }) => {
      if (!value)
        return `The Lease ${name} in ${context} is ${isNewer ? "from a newer release" : "damaged"}, and is left out.`;
      if ((value.droppedUntil ?? -1) < since) return [];
      return `For lack of space, ${context} has dropped some entries up to ${new Date(value.droppedUntil ?? 0).toISOString()}.`;
    }),
  );
  return [
    ...(isShort
      ? [`The disruptions in cluster ${unasked.join(" and ")} are missing. Add a --context for each cluster.`]
      : []),
    ...(older.size > 0 ? [`The guard of cluster ${[...older].join(" and ")} is too old to keep a history.`] : []),
    ...ofRecords,
  ].map((note) => plain(note, 1024));
}
