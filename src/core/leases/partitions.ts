import type { Clock } from "../../support/time/clock.js";
import { createRecordCache, type RecordCache } from "./record-cache.js";
import { createRecordWriter, type RecordWriter } from "./record-writer.js";
import type { LeaseStore } from "./store.js";
import { createSweeper, type Sweeper, type SweeperOptions } from "./sweeper.js";
import { createTiming } from "./timing.js";

export interface PartitionsOptions {
  readonly store: LeaseStore;
  readonly clock: Clock;
  readonly collectionBoundMs: number;
  /** The store lost its content at start, so the table must first wait out what it may have held. */
  readonly forgetful: boolean;
  readonly readPod: SweeperOptions["readPod"];
  readonly onError: (message: string) => void;
}

export interface Partition {
  readonly cached: RecordCache;
  readonly writer: RecordWriter;
  readonly sweeper: Sweeper;
}

/** The parts that keep each namespace's record, made on first use and dropped when it is vacant. */
export interface Partitions {
  of(namespace: string): Partition;
  readonly open: ReadonlyMap<string, Partition>;
  /** Throws while a forgetful store is incomplete, or the namespace's record is unreadable. */
  assertComplete(namespace: string): void;
}

export function createPartitions(options: PartitionsOptions): Partitions {
  const { store, clock, onError } = options;
  const timing = createTiming(options.collectionBoundMs);
  const warmAt = clock.now() + (options.forgetful ? timing.recoveryMs : 0);
  const open = new Map<string, Partition>();

  function of(namespace: string): Partition {
    const existing = open.get(namespace);
    if (existing) return existing;
    const cached = createRecordCache({
      namespace,
      clock,
      timing,
      warmAt,
      onError,
      onChange: () => sweeper.reschedule(),
    });
    const writer = createRecordWriter(namespace, store, cached, clock);
    const onVacant = (): void => {
      sweeper.stop();
      open.delete(namespace);
    };
    const sweeper = createSweeper({ ...options, namespace, timing, cached, writer, onVacant });
    const partition = { cached, writer, sweeper };
    open.set(namespace, partition);
    sweeper.reschedule();
    return partition;
  }

  return {
    of,
    open,
    assertComplete(namespace): void {
      if (open.has(namespace) || clock.now() < warmAt) of(namespace).cached.assertComplete();
    },
  };
}
