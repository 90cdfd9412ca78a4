import { type Clock, sleep } from "./clock.js";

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

export function createSlicer(clock: Clock): NextSlice {
  let endsAt = Number.NEGATIVE_INFINITY;
  let begun = Promise.resolve();
  return () => {
    if (clock.now() > endsAt) {
      endsAt = Number.POSITIVE_INFINITY;
      begun = sleep(clock, 0).then(() => {
        endsAt = clock.now() + SLICE_MS;
      });
    }
    return begun;
  };
}
