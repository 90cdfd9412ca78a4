// One line on the terminal, which says what a slow command is doing. A pipe or a log gets none of it.
import { writeSync } from "node:fs";

const QUIET_MS = 2_000;
const REDRAW_MS = 200;
const ERASE_LINE = "\r\x1b[K";

class Progress {
  private startedAt = 0;
  /** Infinite while nothing is to be shown. */
  private dueAt = Number.POSITIVE_INFINITY;
  private timer: Timer | undefined;
  private isShown = false;
  private pauses = 0;
  private step: { readonly label: string; readonly total: number | undefined; done: number } | undefined;
  private calls = 0;

  start(): void {
    if (process.stderr.isTTY !== true || process.env.TERM === "dumb") return;
    this.startedAt = performance.now();
    this.dueAt = this.startedAt + QUIET_MS;
    this.timer = setInterval(() => this.show(), REDRAW_MS);
  }

  /** For good, as when the command ends or begins to watch. */
  stop(): void {
    clearInterval(this.timer);
    this.dueAt = Number.POSITIVE_INFINITY;
    this.erase();
  }

  /** Names the step that begins. The function that it returns counts one of the `total` as done. */
  begin(label: string, total?: number): () => void {
    const step = { label, total, done: 0 };
    this.step = step;
    return () => {
      step.done++;
      this.show();
    };
  }

  noteCall(): void {
    this.calls++;
  }

  /** Leaves the terminal to work that may ask the user something. */
  async pauseFor<T>(work: Promise<T>): Promise<T> {
    this.pauses++;
    try {
      return await work;
    } finally {
      this.pauses--;
    }
  }

  /** Draws the line if that is due. Work that never waits must call this itself, since no timer runs meanwhile. */
  show(): void {
    if (this.dueAt === Number.POSITIVE_INFINITY || this.pauses > 0 || performance.now() < this.dueAt) return;
    this.dueAt = performance.now() + REDRAW_MS / 2;
    const { label = "Working", total, done } = this.step ?? {};
    const facts = [
      total !== undefined && `${done} of ${total}`,
      this.calls > 0 && `${this.calls} API ${this.calls === 1 ? "call" : "calls"}`,
      `${Math.floor((performance.now() - this.startedAt) / 1_000)} s`,
    ];
    // A line that wraps could not be erased.
    const line = `${label}: ${facts.filter(Boolean).join(", ")}`.slice(0, (process.stderr.columns || 80) - 1);
    writeSync(2, ERASE_LINE + line);
    this.isShown = true;
  }

  /** Whatever else prints calls this first. */
  erase(): void {
    if (this.isShown) writeSync(2, ERASE_LINE);
    this.isShown = false;
  }
}

/** There is one terminal, and so one of these. */
export const progress = new Progress();
