import type { Clock } from "./clock.js";

/** How long a piece of work may still take, and the signal that ends it. */
export interface Deadline {
  readonly signal: AbortSignal;
  remaining(): number;
}

/** Runs `work` under a deadline `ms` from now, which also ends when `parent` aborts. */
export async function within<T>(
  clock: Clock,
  ms: number,
  parent: AbortSignal | undefined,
  work: (deadline: Deadline) => Promise<T>,
): Promise<T> {
  const controller = new AbortController();
  const end = clock.now() + ms;
  const abort = (): void => controller.abort("deadline");
  const cancel = clock.after(ms, abort);
  if (parent?.aborted) abort();
  parent?.addEventListener("abort", abort);
  try {
    return await work({
      signal: controller.signal,
      remaining: () => (controller.signal.aborted ? 0 : Math.max(0, end - clock.now())),
    });
  } finally {
    cancel();
    parent?.removeEventListener("abort", abort);
  }
}

/** Stops waiting for work that others share, and that must therefore go on, when `signal` aborts. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal, error: () => Error): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(error());
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}
