import { BoundedMap } from "../../support/bounded-map.js";
import { reach } from "../../support/telemetry/rare-branches.js";
import { MAX_VIEW_AGE_MS, scopesOf } from "../cache/watch-caches.js";
import { LOCK_MS } from "../leases/entries.js";
import type { Target } from "../members/count.js";
import { notItsTurn } from "../messages/refusals.js";
import { type Budget, pacingOf } from "../model/budget.js";
import { isCounted, type Row, type UnhealthyPod } from "../model/counts.js";
import type { Scope } from "../model/group.js";
import { digestOf } from "../model/selector.js";
import type { Refusal } from "../model/verdict.js";
import { PEER_CALL_MS } from "../peers/peer.js";
import type { BudgetResult } from "../protocol/decide.js";
import type { ProtocolContext } from "../protocol/disruption.js";
import { type Assessment, assess } from "../rules/judge.js";
import type { WaitList } from "./wait-list.js";
import {
  aheadOf,
  expectationOf,
  inOrder,
  isQueued,
  NEVER,
  type OwnTicket,
  type Ticket,
  TURN_MS,
  type Wait,
} from "./waits.js";

export const MAX_REPORTED_WAITS = 32;
const MAX_SCOPES = 50_000;
const FORFEIT_MS = 2 * TURN_MS;

/** A wait as one cluster tells another of it. A time that has passed is negative. */
export interface ReportedWait extends Ticket, Pick<Wait, "user" | "pod" | "needsHealthy"> {
  readonly dueInMs: number;
  readonly turnEndsInMs: number;
  readonly noRoomAgoMs: number;
}

export interface QueuedWait extends ReportedWait {
  readonly cluster: string;
}

interface Source {
  readonly uid: string;
  readonly label: string;
}

/** What this replica has seen of one wait's turn. */
interface Turn {
  /** Room has been free for it in every count since then. */
  readonly freeSince: number | undefined;
  readonly forfeitedUntil: number;
}

const UNSEEN: Turn = { freeSince: undefined, forfeitedUntil: Number.NEGATIVE_INFINITY };

type Room = Pick<Assessment, "room" | "sharedRoom" | "healthy">;

/** What keeps a pod from passing now. */
export interface Obstacle {
  readonly verdict: Refusal;
  /** The one of the pod's budgets that it comes from. */
  readonly budget: Budget;
  /** Set if it is worth waiting for inside the request. Zero for a concurrent request, which may step back at any moment. */
  readonly waitMs?: number | undefined;
  readonly hasLostCollision?: boolean;
}

function keyOfScope({ namespace, namespaces = [], selector }: Scope): string {
  return `${namespace}/${namespaces}/${selector.key}`;
}

function hasTurn({ turnEndsInMs }: ReportedWait): boolean {
  return turnEndsInMs > 0 && turnEndsInMs <= TURN_MS;
}

export function formatWait(wait: Pick<QueuedWait, "user" | "pod" | "cluster" | "waitedMs">): string {
  const who = wait.pod ? `${wait.user} for ${wait.pod} in ${wait.cluster}` : `the peer ${wait.user}`;
  return `${who} (${Math.round(wait.waitedMs / 1000)} s)`;
}

function later(wait: QueuedWait, ms: number): QueuedWait {
  return {
    ...wait,
    waitedMs: wait.waitedMs + ms,
    dueInMs: wait.dueInMs - ms,
    turnEndsInMs: wait.turnEndsInMs - ms,
    noRoomAgoMs: wait.noRoomAgoMs + ms,
  };
}

function unhealthyIn(rows: readonly Row[]): (UnhealthyPod & { readonly cluster: string })[] {
  return rows.filter(isCounted).flatMap(({ cluster, counts }) => counts.unhealthy.map((pod) => ({ ...pod, cluster })));
}

/**
 * Says whose turn it is, from the waits of every cluster, for requests, dry runs and waking alike. It only ever adds a
 * refusal. Clusters can see different room, as behind a cut link or under unequal copies of a budget, and a client's
 * own cluster may never learn that it holds the others up. So each replica watches each turn for itself.
 */
export class Turns {
  /** By scope, and then by cluster. */
  private readonly reports: BoundedMap<Map<string, { readonly at: number; readonly waits: QueuedWait[] }>>;
  /** By scope, and then by a wait's id. */
  private readonly turns: BoundedMap<ReadonlyMap<string, Turn>>;
  /** By scope. */
  private readonly wasFull: BoundedMap<boolean>;

  constructor(
    private readonly waits: WaitList,
    private readonly self: Source,
    private readonly context: Pick<ProtocolContext, "cluster" | "defaultPacing" | "clock">,
  ) {
    const { clock } = context;
    this.reports = new BoundedMap(MAX_SCOPES, { clock, ms: MAX_VIEW_AGE_MS });
    this.turns = new BoundedMap(MAX_SCOPES, { clock, ms: FORFEIT_MS });
    this.wasFull = new BoundedMap(MAX_SCOPES, { clock, ms: MAX_VIEW_AGE_MS });
  }

  /** Who waits in every cluster, in their order. A client that is long overdue stays queued, but is not listed. */
  queue(scope: Scope): QueuedWait[] {
    const now = this.context.clock.now();
    const reports = [...(this.reports.get(keyOfScope(scope))?.values() ?? [])];
    const current = reports.filter(({ at }) => now - at < MAX_VIEW_AGE_MS);
    const own = this.own(scope, (namespace) => this.waits.in(namespace));
    return inOrder([...own, ...current.flatMap(({ at, waits }) => waits.map((it) => later(it, now - at)))]);
  }

  /** This cluster's, for a peer. Each cluster hears the Go original for itself. */
  report(scope: Scope): ReportedWait[] {
    const own = this.own(scope, (namespace) => this.waits.asLastWritten(namespace));
    const clients = inOrder(own.filter(({ pod }) => pod));
    return clients.sort((a, b) => Number(hasTurn(b)) - Number(hasTurn(a))).slice(0, MAX_REPORTED_WAITS);
  }

  hear(scope: Scope, from: Source, reported: readonly ReportedWait[]): void {
    const key = keyOfScope(scope);
    const known = this.reports.get(key);
    if (from.uid === this.self.uid || (!known && reported.length === 0)) return;
    const waits = reported.map((wait) => ({ ...wait, cluster: from.label }));
    this.reports.set(key, known ?? new Map()).set(from.uid, { at: this.context.clock.now(), waits });
  }

  /** Going by the last count. */
  lacksRoom(scope: Scope): boolean {
    return this.wasFull.get(keyOfScope(scope)) === true;
  }

  /** Every count under a budget comes here, the monitor's too. */
  noteCount(budget: Budget, rows: readonly Row[]): void {
    if (!budget.isEnforced) return;
    const { room, healthy } = assess(budget, rows);
    // Room that is only reserved may belong to an attempt that is about to withdraw.
    if (room === 0 && unhealthyIn(rows).some(({ state }) => state === "Reserved")) return;
    const key = keyOfScope(budget);
    if (room === 0 || this.lacksRoom(budget)) this.wasFull.set(key, room === 0);
    const before = this.turns.get(key);
    const queue = this.queue(budget);
    if (!before && queue.length === 0) return;

    // Those further back may well see the room go to someone else.
    const behind = new Set(
      this.withTurn(budget, queue, healthy).slice(this.isSerial(budget) ? Math.min(room, 1) : room),
    );
    const turns = queue.map((wait): [string, Turn] => {
      const turn = before?.get(wait.id) ?? UNSEEN;
      const isFree = room > 0 && hasTurn(wait) && wait.needsHealthy <= healthy && !behind.has(wait);
      return [wait.id, isFree ? this.stillFree(wait, turn) : { ...turn, freeSince: undefined }];
    });
    this.turns.set(key, new Map(turns));
  }

  /** Set if what `result` found for the pod, once `alreadyTaken` others have passed, is due to older tickets. */
  objection(
    target: Target,
    ticket: OwnTicket,
    { budget, count }: BudgetResult,
    alreadyTaken = 0,
  ): Obstacle | undefined {
    const ahead = this.ahead(budget, ticket);
    if (!count || ahead.length === 0) return undefined;
    const { room, sharedRoom, healthy, spare } = assess(budget, count.rows, count.own.spareAmong([target]));
    // A pod that is down already takes no room from anyone, and neither does a surplus.
    if (!count.own.subject(target).healthy || spare > alreadyTaken) return undefined;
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
    const withTurn = this.withTurn(budget, ahead, found.healthy);
    if (withTurn.length === 0) return undefined;
    const verdict = notItsTurn(budget);
    // A pod whose own attempt is under way has its room already.
    const down = unhealthyIn(rows);
    const needingRoom = withTurn.filter(
      ({ cluster, pod }) => !down.some((it) => it.cluster === cluster && it.name === pod),
    );
    if (needingRoom.length >= Math.max(1, found.room)) return { verdict, budget };
    // Room that is for one cluster or domain alone would close the way to a client elsewhere, however much of it there is.
    const lackedRoom = needingRoom.filter(({ needsHealthy }) => needsHealthy > 0);
    if (lackedRoom.length >= Math.max(1, found.sharedRoom)) return { verdict, budget };

    // There is room for all. Only the lock is to be left, to whoever would come while we held it.
    const due = this.isSerial(budget) ? withTurn.filter(({ dueInMs }) => dueInMs < LOCK_MS) : [];
    const waitsMs = due.map(({ dueInMs, turnEndsInMs }) => Math.min(Math.max(0, dueInMs) + LOCK_MS, turnEndsInMs));
    return due.length > 0 ? { verdict, budget, waitMs: Math.max(...waitsMs) } : undefined;
  }

  /** Whether others wait, and the counts so far leave this client no hope. */
  seemsFutile(budget: Budget, ticket: OwnTicket, last: Assessment | undefined): boolean {
    const queue = this.queue(budget);
    if (last?.spare || queue.every(({ id }) => id === ticket.id)) return false;
    // With a silent peer an attempt lasts long, and the others may see room that we never will.
    if (last?.isComplete === false && this.lacksRoom(budget)) return true;
    const room = last?.room || 1;
    const guess = { room, sharedRoom: room, healthy: Number.POSITIVE_INFINITY };
    return this.objectionWith(budget, aheadOf(queue, ticket), guess, []) !== undefined;
  }

  /** Undefined if the client has not waited, and nobody else does. */
  describe(budget: Budget, ticket: OwnTicket): string | undefined {
    const ahead = this.ahead(budget, ticket).filter(
      ({ turnEndsInMs, needsHealthy }) => turnEndsInMs > 0 && needsHealthy < NEVER,
    );
    const more = ahead.length > 3 ? ` and ${ahead.length - 3} more` : "";
    const names = ahead.slice(0, 3).map(formatWait).join(", ");
    // A dry run has no queue position, and so no id.
    const seconds = ticket.id === undefined ? 0 : Math.round(ticket.waitedMs / 1000);
    if (seconds === 0) return names ? `This client is behind ${names}${more}.` : undefined;
    return `This client has waited ${seconds} s, ${names ? `behind ${names}${more}` : "and nobody is ahead of it"}.`;
  }

  private ahead(budget: Budget, ticket: OwnTicket): QueuedWait[] {
    return aheadOf(this.queue(budget), ticket);
  }

  /** Those of the waits that free room would be kept for. */
  private withTurn(scope: Scope, waits: readonly QueuedWait[], healthy: number): QueuedWait[] {
    const turns = this.turns.get(keyOfScope(scope));
    const isForfeited = ({ id }: QueuedWait): boolean =>
      this.context.clock.now() < (turns?.get(id) ?? UNSEEN).forfeitedUntil;
    return waits.filter((wait) => hasTurn(wait) && wait.needsHealthy <= healthy && !isForfeited(wait));
  }

  private stillFree(wait: QueuedWait, turn: Turn): Turn {
    const now = this.context.clock.now();
    const { freeSince = now, forfeitedUntil } = turn;
    // A count that was under way when the room came back says nothing.
    const wasRefused = now - wait.noRoomAgoMs > freeSince + PEER_CALL_MS;
    const hasRunOut = now - Math.max(freeSince, forfeitedUntil) > TURN_MS;
    if (!wasRefused && !hasRunOut) return { freeSince, forfeitedUntil };
    reach("a client forfeits its turn");
    return { freeSince: now, forfeitedUntil: now + FORFEIT_MS };
  }

  private own(scope: Scope, waitsIn: (namespace: string) => readonly Wait[]): QueuedWait[] {
    const now = this.context.clock.now();
    const all = scopesOf(this.context.cluster.caches, scope).flatMap(({ namespace }) => waitsIn(namespace));
    const digest = digestOf(scope.selector);
    const here = all.filter((wait) => wait.scope === digest && isQueued(wait));
    return here.flatMap((wait) => {
      const { id, user, pod, needsHealthy } = wait;
      const { dueAt, turnEndsAt } = expectationOf(wait, now);
      if (now - turnEndsAt > TURN_MS) return [];
      return {
        cluster: this.self.label,
        id,
        user,
        pod,
        needsHealthy,
        waitedMs: now - wait.since,
        noRoomAgoMs: now - wait.noRoomAt,
        dueInMs: dueAt - now,
        turnEndsInMs: turnEndsAt - now,
      };
    });
  }

  private isSerial(budget: Budget): boolean {
    return pacingOf(budget, this.context.defaultPacing) === "Serial";
  }
}
