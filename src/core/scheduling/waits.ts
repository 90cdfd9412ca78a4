import type { Verdict } from "../budget/verdict.js";

import { FIRST_PAUSE_MS, HOLD_MS, PLACE_MS, SLOW_POLL_MS, TOLERANCE_MS } from "./timing.js";

export const MAX_WAITS = 250;
export const MAX_WAKES = 3;
/** As a time, it is long ago. As a need, it is more pods than any fleet has. */
export const NEVER = 2 ** 31 - 1;

/**
 * A "retrying" client comes back by itself, and a "controller" has to be woken. A "peer" is a cluster that is too
 * old to say who waits there.
 */
const CLIENT_KINDS = ["retrying", "controller", "peer"] as const;
/** The others hold no place. They recall the pauses of a client that was "served", or a pod: see pod-notes.ts. */
export const WAIT_KINDS = [...CLIENT_KINDS, "served", "approved", "refused"] as const;

/** A client that was refused for lack of room, a lock or its turn, and has not passed since. Times are on our clock. */
export interface Wait {
  /** The digest of the selector that it waits under. */
  readonly scope: string;
  readonly budget: string;
  /** Tells clients apart. */
  readonly client: string;
  /** The same under each of the budgets that one of its pods must pass. */
  readonly id: string;
  readonly kind: (typeof WAIT_KINDS)[number];
  readonly user: string;
  /** The one of its pods by whose tries it is timed. */
  readonly pod: string;
  readonly uid: string;
  /** It cannot pass while the fleet has fewer healthy pods, and holds nobody up meanwhile. */
  readonly needsHealthy: number;
  /** From a refusal to the next try, the last time and the time before. */
  readonly pausesMs: readonly number[];
  /** Since its last try. */
  readonly wakes: number;
  readonly since: number;
  readonly triedAt: number;
  readonly wokenAt: number;
  /** When its own cluster last found no room for it, unless it was overdue then. */
  readonly noRoomAt: number;
  /** A request of its own is being decided, until then at the latest. */
  readonly askingUntil: number;
}

/** One namespace's waits, as its replicas share them. Each time counts from the moment of the write. */
export interface StoredWaits {
  readonly namespace: string;
  readonly waits: readonly Wait[];
}

/** Machines exchange durations, and never times. */
export function shifted(wait: Wait, ms: number): Wait {
  return {
    ...wait,
    since: Math.round(wait.since + ms),
    triedAt: Math.round(wait.triedAt + ms),
    wokenAt: Math.round(wait.wokenAt + ms),
    noRoomAt: Math.round(wait.noRoomAt + ms),
    askingUntil: Math.round(wait.askingUntil + ms),
  };
}

/** Whether a client that gets this refusal waits for its turn. */
export function isWaitedOut({ reason }: Verdict): boolean {
  return reason === "NoRoom" || reason === "LockHeld" || reason === "WaitingForTurn";
}

export function isClient({ kind }: Wait): boolean {
  return (CLIENT_KINDS as readonly string[]).includes(kind);
}

/** A note lasts long enough to span the pause of any client that has a hold. */
export function isLive(wait: Wait, now: number): boolean {
  return now - wait.triedAt < (isClient(wait) ? PLACE_MS : 2 * HOLD_MS);
}

export function isSameWait(a: Wait, b: Pick<Wait, "scope" | "client">): boolean {
  return a.scope === b.scope && a.client === b.client;
}

/** Unlike `isSameWait`, it tells a client's wait from the one that follows it. */
export function isSameEntry(a: Wait, b: Wait): boolean {
  return a.id === b.id && a.scope === b.scope;
}

function nextPauseMs([last = FIRST_PAUSE_MS, earlier = 0]: readonly number[]): number {
  const isAbout = (ms: number): boolean => Math.abs(last - ms) <= last / 10;
  if (isAbout(2 * earlier)) return 2 * last;
  if (isAbout(earlier)) return Math.max(last, earlier);
  // One long pause is no pattern: a person may have come back to it.
  if (last > HOLD_MS + TOLERANCE_MS) return FIRST_PAUSE_MS;
  return earlier > HOLD_MS ? last : Math.max(last, earlier);
}

/** When the client is next due, and when room stops being held for it. The hold begins at most 45 s before that. */
export function expectationOf(wait: Wait, now: number): { readonly dueAt: number; readonly holdEndsAt: number } {
  if (now < wait.askingUntil) return { dueAt: now, holdEndsAt: wait.askingUntil };
  if (wait.kind === "controller") {
    return { dueAt: now, holdEndsAt: wait.wakes < MAX_WAKES ? now + HOLD_MS / 2 : wait.wokenAt + SLOW_POLL_MS };
  }
  const pauseMs = nextPauseMs(wait.pausesMs);
  const dueAt = wait.triedAt + pauseMs;
  return { dueAt, holdEndsAt: dueAt + TOLERANCE_MS + pauseMs / 20 };
}
