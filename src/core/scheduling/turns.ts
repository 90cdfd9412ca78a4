import { type Assessment, assess } from "../budget/assessment.js";
import { type Budget, pacingOf, titleOf } from "../budget/budget.js";
import { isCounted, type Row, type UnhealthyPod } from "../budget/counts.js";
import type { Pod } from "../budget/pod.js";
import type { Pacing } from "../budget/spec.js";
import { refuse } from "../budget/verdict.js";
import { LOCK_MS } from "../leases/entries.js";
import type { Round } from "../protocol/decide.js";
import { type FleetWaits, type QueuedWait, spellWait } from "./fleet-waits.js";
import type { Holds } from "./holds.js";
import type { Obstacle } from "./obstacles.js";
import { aheadOf, type OwnTicket } from "./tickets.js";
import { NEVER } from "./waits.js";

export interface TurnsOptions {
  readonly fleetWaits: Pick<FleetWaits, "queue">;
  readonly holds: Holds;
  readonly defaultPacing: Pacing;
}

type Room = Pick<Assessment, "room" | "sharedRoom" | "healthy">;

function unhealthyIn(rows: readonly Row[]): (UnhealthyPod & { readonly cluster: string })[] {
  return rows.filter(isCounted).flatMap(({ cluster, counts }) => counts.unhealthy.map((pod) => ({ ...pod, cluster })));
}

/** Says whose turn it is, for requests, dry runs and waking alike. It only ever adds a refusal. */
export class Turns {
  private readonly options: TurnsOptions;

  constructor(options: TurnsOptions) {
    this.options = options;
  }

  /** Every count under an enforced budget comes here, those for its status too. */
  noteCount(budget: Budget, rows: readonly Row[]): void {
    const { fleetWaits, holds } = this.options;
    const { room, healthy } = assess(budget, rows);
    // Room that is only reserved may belong to an attempt that is about to withdraw.
    const isUndecided = room === 0 && unhealthyIn(rows).some(({ state }) => state === "Reserved");
    if (budget.isIdle || isUndecided) return;
    const places = this.isSerial(budget) ? Math.min(room, 1) : room;
    holds.observe(budget, fleetWaits.queue(budget), { healthy, places });
  }

  /** Set if what `round` found for the pod, once `alreadyTaken` others have passed, is due to older tickets. */
  objection(pod: Pod, ticket: OwnTicket, { budget, count }: Round, alreadyTaken = 0): Obstacle | undefined {
    const ahead = this.ahead(budget, ticket);
    if (!count || ahead.length === 0) return undefined;
    const { room, sharedRoom, healthy, spare } = assess(budget, count.rows, count.local.spareAmong([pod]));
    // A pod that is down already takes no room from anyone, and neither does a surplus.
    if (!count.local.subject(pod).healthy || spare > alreadyTaken) return undefined;
    return this.objectionWith(
      budget,
      ahead,
      { room: room - alreadyTaken, sharedRoom: sharedRoom - alreadyTaken, healthy: healthy - alreadyTaken },
      count.rows,
    );
  }

  private objectionWith(
    budget: Budget,
    ahead: readonly QueuedWait[],
    found: Room,
    rows: readonly Row[],
  ): Obstacle | undefined {
    const holders = this.options.holds.among(budget, ahead, found);
    if (holders.length === 0) return undefined;
    const verdict = refuse(
      "WaitingForTurn",
      `${titleOf(budget)} has room, and keeps it for those who have waited longer. It lifts when they have passed, or do not come when they are due.`,
    );
    // A pod whose own attempt is under way has its room already.
    const down = unhealthyIn(rows);
    const needingRoom = holders.filter(
      ({ cluster, pod }) => !down.some((it) => it.cluster === cluster && it.name === pod),
    );
    if (needingRoom.length >= Math.max(1, found.room)) return { verdict, budget };
    // Room that is for one cluster or domain alone would close the way to a client elsewhere, however much of it there is.
    const lackedRoom = needingRoom.filter(({ needsHealthy }) => needsHealthy > 0);
    if (lackedRoom.length >= Math.max(1, found.sharedRoom)) return { verdict, budget };

    // There is room for all. Only the lock is to be left, to whoever would come while we held it.
    const due = this.isSerial(budget) ? holders.filter(({ dueInMs }) => dueInMs < LOCK_MS) : [];
    const waitsMs = due.map(({ dueInMs, holdEndsInMs }) => Math.min(Math.max(0, dueInMs) + LOCK_MS, holdEndsInMs));
    return due.length > 0 ? { verdict, budget, waitMs: Math.max(...waitsMs) } : undefined;
  }

  /** Whether others wait, and the counts so far leave this client no hope. */
  seemsFutile(budget: Budget, ticket: OwnTicket, last: Assessment | undefined): boolean {
    const { fleetWaits, holds } = this.options;
    const queue = fleetWaits.queue(budget);
    if (last?.spare || queue.every(({ id }) => id === ticket.id)) return false;
    // With a silent peer an attempt lasts long, and the others may see room that we never will.
    if (last?.isComplete === false && holds.lacksRoom(budget)) return true;
    const room = last?.room || 1;
    const guess = { room, sharedRoom: room, healthy: Number.POSITIVE_INFINITY };
    return this.objectionWith(budget, aheadOf(queue, ticket), guess, []) !== undefined;
  }

  /** Undefined if the client has not waited, and nobody else does. */
  describe(budget: Budget, ticket: OwnTicket): string | undefined {
    const ahead = this.ahead(budget, ticket).filter(
      ({ holdEndsInMs, needsHealthy }) => holdEndsInMs > 0 && needsHealthy < NEVER,
    );
    const more = ahead.length > 3 ? ` and ${ahead.length - 3} more` : "";
    const names = ahead.slice(0, 3).map(spellWait).join(", ");
    // A dry run has no place in the order, and so no id.
    const seconds = ticket.id === undefined ? 0 : Math.round(ticket.waitedMs / 1000);
    if (seconds === 0) return names ? `This client is behind ${names}${more}.` : undefined;
    return `This client has waited ${seconds} s, ${names ? `behind ${names}${more}` : "and nobody is ahead of it"}.`;
  }

  private ahead(budget: Budget, ticket: OwnTicket): QueuedWait[] {
    return aheadOf(this.options.fleetWaits.queue(budget), ticket);
  }

  private isSerial(budget: Budget): boolean {
    return pacingOf(budget, this.options.defaultPacing) === "Serial";
  }
}
