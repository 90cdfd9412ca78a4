/** A monotonic clock in milliseconds. Its readings mean nothing outside this process. */
export interface Clock {
  now(): number;
  /** The time of day, which can jump and can differ between machines. */
  wallTime(): number;
  /** Runs `action` once, `ms` from now. Returns a function that cancels it. */
  after(ms: number, action: () => void): () => void;
}

/** Resolves after `ms`, or as soon as `signal` aborts. */
export function sleep(clock: Clock, ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const wake = (): void => {
      cancel();
      signal?.removeEventListener("abort", wake);
      resolve();
    };
    const cancel = clock.after(ms, wake);
    signal?.addEventListener("abort", wake);
  });
}

/** Waits for `work` to settle, but no longer than `ms`. The work itself goes on. */
export function waitAtMost(clock: Clock, ms: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const cancel = clock.after(ms, resolve);
    const done = (): void => {
      cancel();
      resolve();
    };
    work.then(done, done);
  });
}
