import { type Clock, waitAtMost } from "./clock.js";

/** Lets long work in the background step aside for work that someone waits for. Both share one thread. */
export interface Priority {
  urgent<T>(work: Promise<T>): Promise<T>;
  /** Returns a function to await before each step. Its waits add up to `totalMs` at most, so a flood cannot stop the work. */
  background(totalMs: number): () => Promise<void>;
}

export function createPriority(clock: Clock): Priority {
  const running = new Set<Promise<unknown>>();
  return {
    urgent(work) {
      running.add(work);
      return work.finally(() => running.delete(work));
    },
    background(totalMs) {
      let leftMs = totalMs;
      return async () => {
        if (running.size === 0 || leftMs <= 0) return;
        const began = clock.now();
        await waitAtMost(clock, leftMs, Promise.allSettled(running));
        leftMs -= clock.now() - began;
      };
    },
  };
}
