import type { Clock } from "../time/clock.js";
import { createLedger, type Ledger } from "./ledger.js";
import { createMemo, type Memo } from "./memo.js";
import type { LeaseStore } from "./store.js";
import { createSweeper, type Sweeper, type SweeperOptions } from "./sweeper.js";
import { createTiming } from "./timing.js";

export interface ShelvesOptions {
  readonly store: LeaseStore;
  readonly clock: Clock;
  readonly collectionBoundMs: number;
  /** The store lost its content at start, so the table must first wait out what it may have held. */
  readonly forgetful: boolean;
  readonly readPod: SweeperOptions["readPod"];
  readonly onTrouble: (message: string) => void;
}

export interface Shelf {
  readonly memo: Memo;
  readonly ledger: Ledger;
  readonly sweeper: Sweeper;
}

/** The parts that keep each namespace's record, made on first use and dropped when it is vacant. */
export interface Shelves {
  of(namespace: string): Shelf;
  readonly open: ReadonlyMap<string, Shelf>;
  /** Throws while a forgetful store is incomplete, or the namespace's record is unreadable. */
  assertSighted(namespace: string): void;
}

export function createShelves(options: ShelvesOptions): Shelves {
  const { store, clock, onTrouble } = options;
  const timing = createTiming(options.collectionBoundMs);
  const warmAt = clock.now() + (options.forgetful ? timing.blindMs : 0);
  const open = new Map<string, Shelf>();

  function of(namespace: string): Shelf {
    const existing = open.get(namespace);
    if (existing) return existing;
    const memo = createMemo({ namespace, clock, timing, warmAt, onTrouble, onChange: () => sweeper.reschedule() });
    const ledger = createLedger(namespace, store, memo, clock);
    const onVacant = (): void => {
      sweeper.stop();
      open.delete(namespace);
    };
    const sweeper = createSweeper({ ...options, namespace, timing, memo, ledger, onVacant });
    const shelf = { memo, ledger, sweeper };
    open.set(namespace, shelf);
    sweeper.reschedule();
    return shelf;
  }

  return {
    of,
    open,
    assertSighted(namespace): void {
      if (open.has(namespace) || clock.now() < warmAt) of(namespace).memo.assertSighted();
    },
  };
}
