import { TOLERANCE_MS } from "./timing.js";

/** A request's place in the one order. */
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
 * it, so rivals all compare the same two texts. Release 0.2.0 also ranks the holders of locks by their UUIDs.
 */
export function spellTicket({ waitedMs, id }: Ticket): string {
  const countdown = Math.max(0, 0xffff_ffff - Math.round(waitedMs));
  return `${countdown.toString(16).padStart(8, "0")}-${id.slice(-4)}`;
}

/** Whether the reservation or the lock's holder of this name belongs to a younger ticket than the spelled one. */
export function isYounger(name: string, spelled: string): boolean {
  const start = name.lastIndexOf("/") + 1;
  return name.slice(start, start + spelled.length) > spelled;
}
