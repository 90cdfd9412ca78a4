import type { Clock } from "./clock.js";

export const systemClock: Clock = {
  wallTime: () => Date.now(),
  now: (): number => performance.now(),
  after(ms: number, action: () => void): () => void {
    // A timer would wait for a millisecond at least.
    if (ms === 0) {
      const immediate = setImmediate(action);
      return () => clearImmediate(immediate);
    }
    const timer = setTimeout(action, Math.max(0, Math.ceil(ms)));
    return () => clearTimeout(timer);
  },
};
