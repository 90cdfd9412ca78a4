/** The slowest drain retries every 10 s. */
export const RETRYING_MS = 15_000;
/** A controller's back-off grows to 1,000 s. */
const BACK_OFF_MS = 1_100_000;
export const MAX_WAITS = 250;

/** A client that was refused for lack of room, a lock or its turn, and has not passed since. Times are on our clock. */
export interface Wait {
  /** The digest of the selector that it waits under. */
  readonly scope: string;
  readonly budget: string;
  /** Tells clients apart. */
  readonly client: string;
  /**
   * A "retrying" client comes back by itself, and a "controller" has to be woken. A "peer" is another
   * cluster that keeps asking for counts, and is too old to say who waits there.
   */
  readonly kind: "retrying" | "controller" | "peer";
  readonly user: string;
  /** The pod that it was last refused. */
  readonly pod: string;
  readonly uid: string;
  /** It cannot pass while the fleet has fewer healthy pods, and holds nobody up meanwhile. */
  readonly needsHealthy: number;
  /** How often it has been offered its turn since its last try. */
  readonly offers: number;
  readonly since: number;
  readonly triedAt: number;
  readonly offeredAt: number;
}

/** Machines exchange durations, and never times. */
export interface StoredWait extends Omit<Wait, "since" | "triedAt" | "offeredAt"> {
  readonly waitedMs: number;
  readonly idleMs: number;
  readonly offeredAgoMs: number;
}

/** One namespace's waits, as its replicas share them. */
export interface StoredWaits {
  readonly namespace: string;
  readonly waits: readonly StoredWait[];
}

export function isLive({ kind, triedAt }: Wait, now: number): boolean {
  return now - triedAt < (kind === "controller" ? BACK_OFF_MS : RETRYING_MS);
}

export function toStored({ since, triedAt, offeredAt, ...rest }: Wait, now: number): StoredWait {
  const ago = (at: number): number => Math.round(Math.min(now - at, 2 ** 31));
  return { ...rest, waitedMs: ago(since), idleMs: ago(triedAt), offeredAgoMs: ago(offeredAt) };
}

export function fromStored({ waitedMs, idleMs, offeredAgoMs, ...rest }: StoredWait, now: number): Wait {
  return { ...rest, since: now - waitedMs, triedAt: now - idleMs, offeredAt: now - offeredAgoMs };
}

export function isSameWait(a: Wait, b: Pick<Wait, "scope" | "client">): boolean {
  return a.scope === b.scope && a.client === b.client;
}
