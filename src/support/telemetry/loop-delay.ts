/** A step that holds the thread for longer than this is always seen, and a shorter one in proportion. */
const SAMPLE_MS = 100;

/** Reports how late a timer runs, which is how long a review would have waited for the thread. */
export function watchLoopDelay(onSample: (seconds: number) => void): Disposable {
  let dueAt = performance.now() + SAMPLE_MS;
  const timer = setTimeout(() => {
    const now = performance.now();
    onSample(Math.max(0, now - dueAt) / 1000);
    dueAt = now + SAMPLE_MS;
    timer.refresh();
  }, SAMPLE_MS).unref();
  return { [Symbol.dispose]: () => clearTimeout(timer) };
}
