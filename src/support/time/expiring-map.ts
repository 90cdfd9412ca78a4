import type { Clock } from "./clock.js";

/** A map whose entries end a fixed time after they were last set. No entry is ever pushed out by others. */
export class ExpiringMap<T> {
  private readonly clock: Clock;
  private readonly lifetimeMs: number;
  /** The oldest first. */
  private readonly entries = new Map<string, { readonly endsAt: number; readonly value: T }>();

  constructor(clock: Clock, lifetimeMs: number) {
    this.clock = clock;
    this.lifetimeMs = lifetimeMs;
  }

  get(key: string): T | undefined {
    const entry = this.entries.get(key);
    return entry && this.clock.now() < entry.endsAt ? entry.value : undefined;
  }

  set(key: string, value: T): T {
    const now = this.clock.now();
    for (const [oldest, { endsAt }] of this.entries) {
      if (now < endsAt) break;
      this.entries.delete(oldest);
    }
    this.entries.delete(key);
    this.entries.set(key, { endsAt: now + this.lifetimeMs, value });
    return value;
  }
}
