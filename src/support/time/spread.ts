import { type Clock, sleep } from "./clock.js";

const SPAN_MS = 1_000;
/** Longer than a write takes, so a wider gap would only delay the few. */
const MAX_GAP_MS = 100;

/**
 * Returns a function to await before each of `count` writes, which spreads their starts over a second at most.
 * Made at once, they would keep the API server busy while a verdict waits for its Lease.
 */
export function createSpreader(clock: Clock, count: number, signal: AbortSignal): () => Promise<void> {
  const gapMs = Math.min(MAX_GAP_MS, SPAN_MS / count);
  let nextAt = clock.now();
  return async () => {
    const waitMs = nextAt - clock.now();
    nextAt += gapMs;
    if (waitMs > 0) await sleep(clock, waitMs, signal);
  };
}
