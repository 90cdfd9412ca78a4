import { messageOf, pauseAfter } from "../errors.js";
import type { Clock } from "./clock.js";

/** As a pause, it lasts until someone calls `wakeIn`. */
export const UNTIL_WOKEN = Number.POSITIVE_INFINITY;

export interface LoopOptions {
  readonly clock: Clock;
  /** Resolves to the pause before the next step. Its signal aborts when the loop is stopped. */
  readonly step: (signal: AbortSignal) => Promise<number>;
  /** What the step does, in words that follow "cannot". */
  readonly task: string;
  /** The least pause after a step that failed. */
  readonly retryMs: number;
  readonly onError: (message: string) => void;
}

/** Runs work in the background, one step at a time. It takes no step until it is first woken. */
export class Loop {
  private readonly stopping = new AbortController();
  private dueAt = UNTIL_WOKEN;
  private backsOffUntil = Number.NEGATIVE_INFINITY;
  private cancelTimer: (() => void) | undefined;
  private isStepping = false;
  private lastStep = Promise.resolve();

  constructor(private readonly options: LoopOptions) {}

  /** Only ever brings the next step forward, so that frequent calls cannot put it off. It does not shorten a back-off. */
  wakeIn(ms: number): void {
    const at = Math.max(this.options.clock.now() + ms, this.backsOffUntil);
    if (at >= this.dueAt) return;
    this.dueAt = at;
    if (!this.isStepping) this.setTimer();
  }

  /** Resolves once the signal has aborted, and the last step has ended. */
  async run(signal: AbortSignal, firstStepInMs = 0): Promise<void> {
    this.wakeIn(firstStepInMs);
    if (!signal.aborted) await new Promise((resolve) => signal.addEventListener("abort", resolve));
    this.stop();
    await this.lastStep;
  }

  stop(): void {
    this.stopping.abort();
    this.cancelTimer?.();
  }

  private setTimer(): void {
    const { clock } = this.options;
    this.cancelTimer?.();
    if (this.stopping.signal.aborted || this.dueAt === UNTIL_WOKEN) return;
    this.cancelTimer = clock.after(Math.max(0, this.dueAt - clock.now()), () => {
      this.lastStep = this.takeStep();
    });
  }

  private async takeStep(): Promise<void> {
    const { clock, step, task, retryMs, onError } = this.options;
    const { signal } = this.stopping;
    this.isStepping = true;
    this.dueAt = UNTIL_WOKEN;
    try {
      this.wakeIn(await step(signal));
    } catch (error) {
      if (!signal.aborted) onError(`cannot ${task}: ${messageOf(error)}`);
      this.backsOffUntil = clock.now() + pauseAfter(error, retryMs);
      this.dueAt = this.backsOffUntil;
    }
    this.isStepping = false;
    this.setTimer();
  }
}
