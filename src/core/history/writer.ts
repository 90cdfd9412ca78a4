import { type Clock, sleep } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { mapPooled } from "../../support/time/pool.js";
import { digestOfText } from "../budget/digest.js";
import { messageOf, pauseAfter } from "../budget/verdict.js";
import type { RecordStore, StoredRecord } from "../cache/records.js";
import { type Entry, type History, MAX_ENTRIES, withEntries } from "./entries.js";

/** Lets the disruption itself reach the API server first, and lets a burst share one write. */
const DELAY_MS = 1_000;
const WRITE_MS = 5_000;
const RETRY_MS = 3_000;
const MAX_CONFLICTS = 5;
const FIRST_SWEEP_MS = 600_000;
const SWEEP_MS = 6 * 3_600_000;
const MAX_PENDING = 2 * Object.values(MAX_ENTRIES).reduce((sum, count) => sum + count, 0);

export interface HistoryStore extends Omit<RecordStore<History>, "list"> {
  /** Hands over every budget's record, a few at a time. */
  scan(onRecord: (record: StoredRecord<History>) => void, deadline: Deadline): Promise<void>;
}

export interface HistoryWriterOptions {
  readonly store: HistoryStore;
  readonly cluster: string;
  readonly clock: Clock;
  readonly onError: (message: string) => void;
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
  private readonly options: HistoryWriterOptions;
  /** What is not stored yet, by the name of its record. */
  private readonly pending = new Map<string, History>();
  private onPending: () => void = () => undefined;

  constructor(options: HistoryWriterOptions) {
    this.options = options;
  }

  add(budget: Named, entry: Entry): void {
    this.keep({ namespace: budget.namespace, budget: budget.name, cluster: this.options.cluster, entries: [entry] });
  }

  /** Resolves once the signal has aborted, and what was left has had one more try. */
  async run(signal: AbortSignal): Promise<void> {
    const { clock } = this.options;
    void this.keepSweeping(signal);
    signal.addEventListener("abort", () => this.onPending());
    while (!signal.aborted) {
      if (this.pending.size === 0) await this.untilPending();
      await sleep(clock, DELAY_MS, signal);
      const pauseMs = await this.flush();
      if (pauseMs > 0) await sleep(clock, pauseMs, signal);
    }
    await this.flush();
  }

  private untilPending(): Promise<void> {
    return new Promise((resolve) => {
      this.onPending = resolve;
    });
  }

  private keep(news: History): void {
    const name = nameOfHistory({ namespace: news.namespace, name: news.budget });
    const earlier = this.pending.get(name) ?? { ...news, entries: [] };
    const isFull = earlier.entries.length + news.entries.length > MAX_PENDING;
    const all = isFull
      ? withEntries(earlier, news.entries, this.options.clock.wallTime())
      : { ...earlier, entries: [...earlier.entries, ...news.entries] };
    this.pending.set(name, all);
    this.onPending();
  }

  /** Resolves to how long to pause, if anything could not be stored. */
  private async flush(): Promise<number> {
    const { clock, onError } = this.options;
    const due = [...this.pending];
    this.pending.clear();
    const pauses = await mapPooled(due, 4, async ([name, news]) => {
      try {
        await within(clock, WRITE_MS, undefined, (deadline) => this.store(name, news, deadline));
        return 0;
      } catch (error) {
        onError(`cannot store the history of a budget in namespace ${news.namespace}: ${messageOf(error)}`);
        this.keep(news);
        return pauseAfter(error, RETRY_MS);
      }
    });
    // One budget's trouble does not delay the others.
    return pauses.length > 0 ? Math.min(...pauses) : 0;
  }

  private async store(name: string, news: History, deadline: Deadline): Promise<void> {
    const { store, clock, onError } = this.options;
    for (let tries = 0; tries < MAX_CONFLICTS; tries++) {
      const previous = await store.read(name, deadline);
      if (previous?.isNewer) return onError(`the Lease ${name} is from a newer release, so nothing is added to it`);
      if (previous && !previous.value) onError(`the Lease ${name} is damaged, so that history starts again`);
      const droppedUntil = Math.max(news.droppedUntil ?? 0, previous?.value?.droppedUntil ?? 0) || undefined;
      const stored = { ...news, entries: previous?.value?.entries ?? [], droppedUntil };
      const next = withEntries(stored, news.entries, clock.wallTime());
      if (JSON.stringify(next.entries) === JSON.stringify(stored.entries)) return;
      if ((await store.write(name, next, previous, deadline)) !== "conflict") return;
    }
    throw new Error("other replicas keep changing it");
  }

  private async keepSweeping(signal: AbortSignal): Promise<void> {
    const { clock, onError } = this.options;
    for (await sleep(clock, FIRST_SWEEP_MS, signal); !signal.aborted; await sleep(clock, SWEEP_MS, signal)) {
      await within(clock, FIRST_SWEEP_MS, signal, (deadline) => this.sweep(deadline)).catch(
        (error) => signal.aborted || onError(`cannot remove old history: ${messageOf(error)}`),
      );
    }
  }

  /** Removes the entries that are too old from the records that nothing adds to. A conflict means that something has. */
  private async sweep(deadline: Deadline): Promise<void> {
    const { store, clock } = this.options;
    const changes: [StoredRecord<History>, History | undefined][] = [];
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
