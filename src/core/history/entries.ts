// What a budget's history holds, and how much of it is kept. No verdict reads any of this.

export const MAX_AGE_DAYS = 30;
const MAX_AGE_MS = MAX_AGE_DAYS * 86_400_000;
/** By kind, so that a long rollout cannot push out an override or a breach. */
export const MAX_ENTRIES = { allowed: 300, waived: 100, overridden: 50, broken: 25, recovered: 25 } as const;
export const MAX_HISTORY_BYTES = 160 * 1024;
/** One disruption may be reviewed several times, and several replicas report the same breach. */
const REPEAT_MS = 120_000;

export type EntryKind = keyof typeof MAX_ENTRIES;

export interface Entry {
  readonly kind: EntryKind;
  /** In milliseconds, by the clock of the replica that saw it. */
  readonly at: number;
  /** These five are set for a disruption. */
  readonly pod?: string | undefined;
  readonly uid?: string | undefined;
  readonly user?: string | undefined;
  readonly action?: string | undefined;
  /** Of the approval, or of the refusal that was waived. */
  readonly reason?: string | undefined;
  /** Set if it was approved again later, which means that something else had refused it. */
  readonly lastAt?: number | undefined;
  /** These two are set when the budget breaks or recovers. */
  readonly healthy?: number | undefined;
  readonly expected?: number | undefined;
  readonly detail?: string | undefined;
}

/** One cluster's record of one budget. It goes by the budget's name, and so outlives a budget that is made again. */
export interface History {
  readonly namespace: string;
  readonly budget: string;
  readonly cluster: string;
  /** The oldest first. */
  readonly entries: readonly Entry[];
  /** Entries up to this time may have been dropped for lack of space. */
  readonly droppedUntil?: number | undefined;
}

const isChange = ({ kind }: Entry): boolean => kind === "broken" || kind === "recovered";

function repeatsChange(entry: Entry, earlier: Entry | undefined): boolean {
  if (earlier?.kind !== entry.kind) return false;
  if (entry.kind === "recovered") return true;
  return entry.at - earlier.at < REPEAT_MS && (entry.healthy ?? 0) >= (earlier.healthy ?? 0);
}

/** Puts entries in order, and folds each repeat into its first. Adding the same entry twice therefore changes nothing. */
export function inTimeline<T extends Entry>(entries: readonly T[]): T[] {
  const timeline: T[] = [];
  const positions = new Map<string, number>();
  let lastChange: Entry | undefined;
  for (const entry of entries.toSorted((a, b) => a.at - b.at)) {
    if (isChange(entry)) {
      if (repeatsChange(entry, lastChange)) continue;
      lastChange = entry;
      timeline.push(entry);
      continue;
    }
    const key = [entry.kind, entry.uid, entry.user, entry.action].join(" ");
    const position = positions.get(key) ?? -1;
    const first = timeline[position];
    const lastAt = first?.lastAt ?? first?.at ?? Number.NEGATIVE_INFINITY;
    if (!first || entry.at - lastAt >= REPEAT_MS) positions.set(key, timeline.push(entry) - 1);
    else if ((entry.lastAt ?? entry.at) > lastAt) timeline[position] = { ...first, lastAt: entry.lastAt ?? entry.at };
  }
  return timeline;
}

/** The history with these entries added, less the oldest of whatever it has too much of. */
export function withEntries(history: History, added: readonly Entry[], wallTime: number): History {
  const recent = inTimeline([...history.entries, ...added]).filter(({ at }) => wallTime - at < MAX_AGE_MS);
  const left: Record<EntryKind, number> = { ...MAX_ENTRIES };
  let bytesLeft = MAX_HISTORY_BYTES;
  let { droppedUntil } = history;
  const kept: Entry[] = [];
  for (const entry of recent.reverse()) {
    const hasPlace = left[entry.kind]-- > 0;
    if (hasPlace) bytesLeft -= Buffer.byteLength(JSON.stringify(entry)) + 1;
    if (hasPlace && bytesLeft >= 0) kept.push(entry);
    else droppedUntil = Math.max(droppedUntil ?? 0, entry.at);
  }
  return { ...history, entries: kept.reverse(), droppedUntil };
}
