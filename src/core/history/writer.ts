import { messageOf, pauseAfter } from "../../support/errors.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { Loop, UNTIL_WOKEN } from "../../support/time/loop.js";
import { mapPooled } from "../../support/time/pool.js";
import { retryOnConflict, type Store, type Stored } from "../cache/store.js";
import type { Runtime } from "../model/runtime.js";
import { digestOfText } from "../model/selector.js";
import { type Entry, type History, MAX_ENTRIES, withEntries } from "./entries.js";

/** Lets the disruption itself reach the API server first, and lets a burst share one write. */
const DELAY_MS = 1_000;
const WRITE_MS = 5_000;
const RETRY_MS = 3_000;
const FIRST_SWEEP_MS = 600_000;
const SWEEP_MS = 6 * 3_600_000;
const MAX_PENDING = 2 * Object.values(MAX_ENTRIES).reduce((sum, count) => sum + count, 0);

export interface HistoryStore extends Store<History | undefined> {
  /** Hands over every budget's record, a few at a time. */
  scan(onRecord: (record: Stored<History | undefined>) => void, deadline: Deadline): Promise<void>;
}

export interface HistoryWriterOptions extends Pick<Runtime, "clock" | "onError"> {
  readonly store: HistoryStore;
  readonly cluster: string;
}

interface Named {
  readonly namespace: string;
  readonly name: string;
}

export function nameOfHistory({ namespace, name }: Named): string {
  return `xpdb-history-${digestOfText(name)}-${namespace}`;
}

/** Stores entries in the background. Nothing waits for it but a replica that is stopping. */
export class HistoryWriter {
  /** What is not stored yet, by the name of its record. */
  private readonly pending = new Map<string, History>();
  private readonly loop: Loop;
  private pausedUntil = Number.NEGATIVE_INFINITY;

  constructor(private readonly options: HistoryWriterOptions) {
    this.loop = new Loop({ ...options, step: () => this.flush(), task: "store a history", retryMs: RETRY_MS });
  }

  add(budget: Named, entry: Entry): void {
    this.keep({ namespace: budget.namespace, budget: budget.name, cluster: this.options.cluster, entries: [entry] });
    this.loop.wakeIn(Math.max(DELAY_MS, this.pausedUntil - this.options.clock.now()));
  }

  /** Resolves once the signal has aborted, and what was left has had one more try. */
  async run(signal: AbortSignal): Promise<void> {
    const { clock } = this.options;
    const step = (stopping: AbortSignal): Promise<number> =>
      within(clock, FIRST_SWEEP_MS, stopping, (deadline) => this.sweep(deadline)).then(() => SWEEP_MS);
    void new Loop({ ...this.options, step, task: "remove old history", retryMs: SWEEP_MS }).run(signal, FIRST_SWEEP_MS);
    await this.loop.run(signal, UNTIL_WOKEN);
    await this.flush();
  }

  private keep(news: History): void {
    const name = nameOfHistory({ namespace: news.namespace, name: news.budget });
    const earlier = this.pending.get(name) ?? { ...news, entries: [] };
    const isFull = earlier.entries.length + news.entries.length > MAX_PENDING;
    const all = isFull
      ? withEntries(earlier, news.entries, this.options.clock.wallTime())
      : { ...earlier, entries: [...earlier.entries, ...news.entries] };
    this.pending.set(name, all);
  }

  /** Resolves to the pause before the next flush. */
  private async flush(): Promise<number> {
    const { clock, onError } = this.options;
    const due = [...this.pending];
    this.pending.clear();
    const pauses = await mapPooled(due, 4, async ([name, news]) => {
      try {
        await within(clock, WRITE_MS, undefined, (deadline) =>
          retryOnConflict("it", () => this.store(name, news, deadline)),
        );
        return 0;
      } catch (error) {
        onError(`cannot store the history of a budget in namespace ${news.namespace}: ${messageOf(error)}`);
        this.keep(news);
        return pauseAfter(error, RETRY_MS);
      }
    });
    // One budget's trouble does not delay the others.
    const pauseMs = pauses.length > 0 ? Math.min(...pauses) : 0;
    this.pausedUntil = clock.now() + pauseMs;
    return this.pending.size > 0 ? DELAY_MS + pauseMs : UNTIL_WOKEN;
  }

  /** Returns false if another replica wrote first. */
  private async store(name: string, news: History, deadline: Deadline): Promise<boolean> {
    const { store, clock, onError } = this.options;
    const previous = await store.read(name, deadline);
    if (previous?.isNewer) {
      onError(`the Lease ${name} is from a newer release, so nothing is added to it`);
      return true;
    }
    if (previous && !previous.value) {
      onError(`the Lease ${name} is damaged, so that history starts again`);
    }
    const droppedUntil = Math.max(news.droppedUntil ?? 0, previous?.value?.droppedUntil ?? 0) || undefined;
    const stored = { ...news, entries: previous?.value?.entries ?? [], droppedUntil };
    const next = withEntries(stored, news.entries, clock.wallTime());
    if (JSON.stringify(next.entries) === JSON.stringify(stored.entries)) return true;
    return (await store.write(name, next, previous, deadline)) !== "conflict";
  }

  /** Removes the entries that are too old from the records that nothing adds to. A conflict means that something has. */
  private async sweep(deadline: Deadline): Promise<void> {
    const { store, clock } = this.options;
    const changes: [Stored<History | undefined>, History | undefined][] = [];
    await store.scan((record) => {
      const next = record.value && withEntries(record.value, [], clock.wallTime());
      const isCurrent = next?.entries.length && next.entries.length === record.value?.entries.length;
      if (!record.isNewer && !isCurrent) changes.push([record, next]);
    }, deadline);
    for (const [record, next] of changes) {
      if (next?.entries.length) await store.write(record.name, next, record, deadline);
      else await store.remove(record, deadline);
    }
  }
}
