import type { Clock } from "./time/clock.js";

export interface Lifetime {
  readonly clock: Clock;
  readonly ms: number;
}

/** A map that drops its oldest entry when it is full. With a `lifetime`, each entry also expires that long after it was set. */
export class BoundedMap<T> {
  /** The oldest first. */
  private readonly entries = new Map<string, { readonly expiresAt: number; readonly value: T }>();

  constructor(
    private readonly maxSize: number,
    private readonly lifetime?: Lifetime,
  ) {}

  get(key: string): T | undefined {
    const entry = this.entries.get(key);
    return entry && this.now() < entry.expiresAt ? entry.value : undefined;
  }

  getOrInsertComputed(key: string, compute: () => T): T {
    return this.get(key) ?? this.set(key, compute());
  }

  set(key: string, value: T): T {
    this.entries.delete(key);
    this.entries.set(key, { expiresAt: this.now() + (this.lifetime?.ms ?? Number.POSITIVE_INFINITY), value });
    this.dropOldest();
    return value;
  }

  delete(key: string): void {
    this.entries.delete(key);
  }

  size(): number {
    this.dropOldest();
    return this.entries.size;
  }

  values(): T[] {
    this.dropOldest();
    return Array.from(this.entries.values(), ({ value }) => value);
  }

  private now(): number {
    return this.lifetime?.clock.now() ?? 0;
  }

  private dropOldest(): void {
    const now = this.now();
    for (const [oldest, { expiresAt }] of this.entries) {
      if (now < expiresAt && this.entries.size <= this.maxSize) break;
      this.entries.delete(oldest);
    }
  }
}
