import type { Clock } from "./clock.js";

/** A map whose entries end a fixed time after they were last set. Only beyond `maxSize` is the oldest pushed out. */
export class ExpiringMap<T> {
  private readonly clock: Clock;
  private readonly lifetimeMs: number;
  private readonly maxSize: number;
  /** The oldest first. */
  private readonly entries = new Map<string, { readonly endsAt: number; readonly value: T }>();

  constructor(clock: Clock, lifetimeMs: number, maxSize = Number.POSITIVE_INFINITY) {
    this.clock = clock;
    this.lifetimeMs = lifetimeMs;
    this.maxSize = maxSize;
  }

  get(key: string): T | undefined {
    const entry = this.entries.get(key);
    return entry && this.clock.now() < entry.endsAt ? entry.value : undefined;
  }

  /** Those that have not ended. */
  values(): T[] {
    this.dropEnded();
    return Array.from(this.entries.values(), ({ value }) => value);
  }

  set(key: string, value: T): T {
    this.entries.delete(key);
    this.entries.set(key, { endsAt: this.clock.now() + this.lifetimeMs, value });
    this.dropEnded();
    return value;
  }

  delete(key: string): void {
    this.entries.delete(key);
  }

  private dropEnded(): void {
    const now = this.clock.now();
    for (const [oldest, { endsAt }] of this.entries) {
      if (now < endsAt && this.entries.size <= this.maxSize) break;
      this.entries.delete(oldest);
    }
  }
}
