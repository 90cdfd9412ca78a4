import type { Verdict } from "../model/verdict.js";

/** Free room is never kept for one client's turn for longer. */
export const TURN_MS = 45_000;
/** A client stays queued for this long after its last try. A controller's back-off grows to 1,000 s. */
export const QUEUED_MS = 1_100_000;
/** A note lasts long enough to span the pause of any client that has a turn. */
export const NOTE_MS = 2 * TURN_MS;
/** A client that has tried only once is taken for `kubectl drain`. */
const FIRST_PAUSE_MS = 5_000;
/** Waits reach other clusters with some delay, so times this close are not told apart. */
export const TOLERANCE_MS = 250;
/** How often the fleet is counted for whoever waits inside a request, or waits to be woken. */
export const POLL_MS = 300;
/** The pace of work that nobody is in a hurry for. */
export const SLOW_POLL_MS = 1_500;
export const MAX_WAITS = 250;
export const MAX_WAKES = 3;
/** As a time, it is long ago. As a need, it is more pods than any fleet has. */
export const NEVER = 2 ** 31 - 1;

/**
 * A "retrying" client comes back by itself, and a "controller" has to be woken. A "peer" is a Go original, which does
 * not say who waits there. A client that was "served" is not queued, and only its pauses are remembered.
 */
export const WAIT_KINDS = ["retrying", "controller", "peer", "served"] as const;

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

/** Something that the replicas must remember of one pod under one selector. */
export interface PodNote {
  readonly kind: "approved" | "refused";
  readonly scope: string;
  readonly uid: string;
  /** A restart in place that commits changes this, and so makes the next one a new disruption. */
  readonly containers: number;
  readonly since: number;
  readonly notedAt: number;
}

/** What one namespace's replicas share. In the store, each time counts from the moment of the write. */
export interface SharedWaits {
  readonly namespace: string;
  readonly waits: readonly Wait[];
  readonly notes: readonly PodNote[];
}

/** Whether a client that gets this refusal waits for its turn. */
export function isWaitedOut({ reason }: Verdict): boolean {
  return reason === "NoRoom" || reason === "LockHeld" || reason === "WaitingForTurn";
}

export function isQueued({ kind }: Wait): boolean {
  return kind !== "served";
}

export function isLive(wait: Wait, now: number): boolean {
  return now - wait.triedAt < (isQueued(wait) ? QUEUED_MS : NOTE_MS);
}

export function isSameWait(a: Wait, b: Pick<Wait, "scope" | "client">): boolean {
  return a.scope === b.scope && a.client === b.client;
}

export function isSameNote(a: PodNote, b: Omit<PodNote, "since" | "notedAt">): boolean {
  return a.kind === b.kind && a.scope === b.scope && a.uid === b.uid && a.containers === b.containers;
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
  if (last > TURN_MS + TOLERANCE_MS) return FIRST_PAUSE_MS;
  return earlier > TURN_MS ? last : Math.max(last, earlier);
}

/** When the client is next due, and when room stops being kept for it. Its turn begins at most 45 s before that. */
export function expectationOf(wait: Wait, now: number): { readonly dueAt: number; readonly turnEndsAt: number } {
  if (now < wait.askingUntil) return { dueAt: now, turnEndsAt: wait.askingUntil };
  if (wait.kind === "controller") {
    return { dueAt: now, turnEndsAt: wait.wakes < MAX_WAKES ? now + TURN_MS / 2 : wait.wokenAt + SLOW_POLL_MS };
  }
  const pauseMs = nextPauseMs(wait.pausesMs);
  const dueAt = wait.triedAt + pauseMs;
  return { dueAt, turnEndsAt: dueAt + TOLERANCE_MS + pauseMs / 20 };
}

/** A request's position in the one queue. */
export interface Ticket {
  readonly waitedMs: number;
  /** Random. */
  readonly id: string;
}

/** It has an id once its client waits. */
export type OwnTicket = Pick<Ticket, "waitedMs"> & Partial<Ticket>;

/**
 * The longest wait first, and waits that are about equal by their ids. A wait is always heard of as a little
 * shorter than it is, so of two clusters both may find themselves first, which a collision settles, but not both second.
 */
export function inOrder<T extends Ticket>(tickets: readonly T[]): T[] {
  const ties: T[][] = [];
  for (const ticket of tickets.toSorted((a, b) => b.waitedMs - a.waitedMs)) {
    const tie = ties.at(-1);
    const previous = tie?.at(-1);
    if (tie && previous && previous.waitedMs - ticket.waitedMs <= TOLERANCE_MS) tie.push(ticket);
    else ties.push([ticket]);
  }
  return ties.flatMap((tie) => tie.sort((a, b) => Number(a.id > b.id) - Number(a.id < b.id)));
}

/** Those of an ordered queue that come before this ticket. */
export function aheadOf<T extends Ticket>(queue: readonly T[], { id, waitedMs }: OwnTicket): T[] {
  const own = queue.findIndex((other) => other.id === id);
  return own < 0 ? queue.filter((other) => other.waitedMs > waitedMs + TOLERANCE_MS) : queue.slice(0, own);
}

/**
 * The ticket as the start of a UUID, which sorts before those of younger tickets. An attempt names its entries with
 * it, so concurrent attempts all compare the same two texts.
 */
export function formatTicket({ waitedMs, id }: Ticket): string {
  const countdown = Math.max(0, 0xffff_ffff - Math.round(waitedMs));
  return `${countdown.toString(16).padStart(8, "0")}-${id.slice(-4)}`;
}

/** Whether the reservation or the lock's holder of this name belongs to a younger ticket than the formatted one. */
export function isYounger(name: string, formatted: string): boolean {
  const start = name.lastIndexOf("/") + 1;
  return name.slice(start, start + formatted.length) > formatted;
}
