import { type Clock, sleep, waitAtMost } from "./clock.js";

/** A review needs the thread about ten times, and each time may wait for one slice of every piece of work in progress. */
const SLICE_MS = 0.5;

/** Is awaited before each step of long work, so that the work lets go of the thread after each slice. */
export type NextSlice = () => Promise<void>;

/** Like `items.map(step)`, in slices. */
export async function mapInSlices<T, R>(
  items: readonly T[],
  nextSlice: NextSlice,
  step: (item: T, index: number) => R | Promise<R>,
): Promise<R[]> {
  const results: R[] = [];
  for (const [index, item] of items.entries()) {
    await nextSlice();
    results.push(await step(item, index));
  }
  return results;
}

/** Work that someone waits for, and how long in all other work may wait for it. So a flood cannot stop that work. */
export interface Urgent {
  readonly work: ReadonlySet<Promise<unknown>>;
  readonly allowanceMs: number;
}

/** After each slice, everything else that is ready gets the thread. Urgent work also gets to finish. */
export function createSlicer(clock: Clock, urgent?: Urgent): NextSlice {
  let allowanceMs = urgent?.allowanceMs ?? 0;
  let endsAt = Number.NEGATIVE_INFINITY;
  let begun = Promise.resolve();

  async function beginSlice(): Promise<void> {
    const began = clock.now();
    if (urgent?.work.size && allowanceMs > 0) {
      await waitAtMost(clock, allowanceMs, Promise.allSettled(urgent.work));
      allowanceMs -= clock.now() - began;
    } else {
      await sleep(clock, 0);
    }
    endsAt = clock.now() + SLICE_MS;
  }

  return () => {
    if (clock.now() > endsAt) {
      endsAt = Number.POSITIVE_INFINITY;
      begun = beginSlice();
    }
    return begun;
  };
}
