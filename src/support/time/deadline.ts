import type { Clock } from "./clock.js";

/** How long a piece of work may still take, and the signal that ends it. */
export interface Deadline {
  readonly signal: AbortSignal;
  remaining(): number;
}

/** A deadline `ms` from now, which also ends when `parent` aborts. Whoever starts one must `release` it. */
export class Countdown implements Deadline {
  private readonly clock: Clock;
  private readonly parent: AbortSignal | undefined;
  private readonly endsAt: number;
  private readonly controller = new AbortController();
  private readonly abort = (): void => this.controller.abort("deadline");
  private readonly cancelTimer: () => void;
  readonly signal = this.controller.signal;
  readonly remaining = (): number => (this.signal.aborted ? 0 : Math.max(0, this.endsAt - this.clock.now()));

  constructor(clock: Clock, ms: number, parent: AbortSignal | undefined) {
    this.clock = clock;
    this.parent = parent;
    this.endsAt = clock.now() + ms;
    this.cancelTimer = clock.after(ms, this.abort);
    if (parent?.aborted) this.abort();
    parent?.addEventListener("abort", this.abort);
  }

  release(): void {
    this.cancelTimer();
    this.parent?.removeEventListener("abort", this.abort);
  }
}

/** Runs `work` under a deadline `ms` from now, which also ends when `parent` aborts. */
export async function within<T>(
  clock: Clock,
  ms: number,
  parent: AbortSignal | undefined,
  work: (deadline: Deadline) => Promise<T>,
): Promise<T> {
  const countdown = new Countdown(clock, ms, parent);
  try {
    return await work(countdown);
  } finally {
    countdown.release();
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

/** The most that a verdict waits for a call which it can do without. */
const OPTIONAL_CALL_MS = 500;

/** Runs calls that a verdict can do without, so that one which hangs leaves time for the rest. */
export function optionally<T>(clock: Clock, deadline: Deadline, work: (time: Deadline) => Promise<T>): Promise<T> {
  return within(clock, Math.min(OPTIONAL_CALL_MS, deadline.remaining() / 3), deadline.signal, work);
}
