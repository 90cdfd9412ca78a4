import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { LOCK_MS } from "../leases/entries.js";
import { OUTDATED, tooLate, uncheckable } from "../messages/refusals.js";
import { isSerial } from "../model/budget.js";
import { type Refusal, RefusalError } from "../model/verdict.js";
import type { Approval } from "../protocol/approval.js";
import { areAlike, type Disruption, type ProtocolContext } from "../protocol/disruption.js";
import type { Assessment } from "../rules/judge.js";
import type { PodNotes } from "../turns/pod-notes.js";
import type { Obstacle, Turns } from "../turns/turns.js";
import type { WaitList } from "../turns/wait-list.js";
import { inOrder } from "../turns/waits.js";

const MAX_BATCH = 256;

/** How a request has fared so far. */
export interface Progress {
  /** Someone else's lock was in the way at some point. */
  metLock: boolean;
  /** The time that it spent waiting for a lock, and not for us. */
  waitedMs: number;
}

export interface QueuedRequest extends Disruption {
  readonly progress: Progress;
  readonly answer: (verdict: Approval | Refusal) => void;
  /** What the last try met. It is the answer if the time runs out. */
  obstacle?: Obstacle;
  /** As its attempts format it. It stays the same until the request is kept waiting for a lock or a turn. */
  ticket?: string | undefined;
  /** By a budget's UID: the fleet as it was last counted for it. */
  readonly found: Map<string, Assessment>;
  /** The last dry count found its pod to be a surplus, which no lock holds up. */
  isSurplus?: boolean;
}

/** What the queue works with. */
export interface QueueContext extends ProtocolContext {
  readonly waits: WaitList;
  readonly turns: Turns;
  readonly podNotes: PodNotes;
}

export function timeLeft(requests: readonly QueuedRequest[]): number {
  return requests.reduce((most, { deadline }) => Math.max(most, deadline.remaining()), 0);
}

/** The first `size` requests that have time enough to see an attempt through. */
export function nextBatch(requests: readonly QueuedRequest[], size: number, attemptMs: number): QueuedRequest[] {
  const enough = Math.min(attemptMs, timeLeft(requests) - 1);
  const able = requests.filter(({ deadline }) => deadline.remaining() >= enough);
  return (able.length > 0 ? able : requests).slice(0, Math.min(size, MAX_BATCH));
}

/** Runs work that several clients wait for. It lasts as long as any of them does, whichever hangs up. */
export function onBehalfOf<T>(
  clock: Clock,
  requests: readonly QueuedRequest[],
  work: (deadline: Deadline) => Promise<T>,
): Promise<T> {
  const [first, second] = requests;
  if (first && !second) return work(first.deadline);
  const everyoneLeft = new AbortController();
  const signals = requests.map(({ deadline }) => deadline.signal);
  const onAbort = (): void => void (signals.every(({ aborted }) => aborted) && everyoneLeft.abort());
  for (const signal of signals) signal.addEventListener("abort", onAbort);
  return within(clock, timeLeft(requests), everyoneLeft.signal, work).finally(() => {
    for (const signal of signals) signal.removeEventListener("abort", onAbort);
  });
}

/** The open requests under the same budgets in this replica, and how long each is kept. */
export class RequestQueue {
  /** Each with the function that stops watching its deadline. */
  private readonly requests = new Map<QueuedRequest, () => void>();
  private passes = 0;

  /** A replica that `isDraining` is stopping, and must not keep its requests for long. */
  constructor(
    private readonly context: QueueContext,
    private readonly isDraining: () => boolean,
  ) {}

  add(request: QueuedRequest): void {
    const { signal } = request.deadline;
    const passesBefore = this.passes;
    const expire = (): void => {
      // Peers and probes get only part of the time, so a pass that never ends is waiting for the API server.
      const error =
        this.passes - passesBefore > 2
          ? new RefusalError("Overloaded", `${this.requests.size} requests wait for it. It lifts with a later try.`)
          : new RefusalError("ApiUnavailable", "the API server did not answer in time");
      this.answer(request, request.obstacle?.verdict ?? uncheckable(request.budgets[0], error));
    };
    this.requests.set(request, () => signal.removeEventListener("abort", expire));
    signal.addEventListener("abort", expire);
    if (signal.aborted) expire();
  }

  /** The requests that one count can serve, the oldest ticket first. A client's other pods follow everyone's first. */
  nextAlike(): QueuedRequest[] {
    this.passes++;
    for (const request of this.requests.keys()) {
      if (request.changes.isOutdated()) this.answer(request, OUTDATED);
    }
    const { waits } = this.context;
    const byWait = Map.groupBy(this.requests.keys(), (request) => waits.waitOf(request)?.id);
    const firsts = [...byWait].flatMap(([id, [request]]) =>
      id && request ? { ...waits.ticketOf(request), id, request } : [],
    );
    const ordered = [...new Set([...inOrder(firsts).map(({ request }) => request), ...this.requests.keys()])];
    // One that has not been tried yet leads, so that it hears of no room at once, whatever the others wait for.
    const lead = ordered.find(({ obstacle }) => !obstacle) ?? ordered[0];
    return ordered.filter((request) => lead && areAlike(request, lead));
  }

  has(request: QueuedRequest): boolean {
    return this.requests.has(request);
  }

  /** Returns false if it has been answered already. */
  private remove(request: QueuedRequest): boolean {
    this.requests.get(request)?.();
    return this.requests.delete(request);
  }

  answer(request: QueuedRequest, verdict: Approval | Refusal): void {
    if (this.remove(request)) request.answer(verdict);
  }

  /** An attempt with too little time would blame the peers for silence. */
  refuseLate(requests: readonly QueuedRequest[], attemptMs: number): void {
    for (const request of requests.filter(({ deadline }) => deadline.remaining() < attemptMs)) {
      this.answer(request, request.obstacle?.verdict ?? tooLate(request.budgets[0]));
    }
  }

  /** Keeps each request whose obstacle should be gone in time for another attempt. Under Serial pacing they pass singly. */
  keepOrRefuse(obstacles: ReadonlyMap<QueuedRequest, Obstacle>, attemptMs: number): void {
    const { waits, defaultPacing } = this.context;
    let aheadMs = 0;
    for (const [request, obstacle] of [...obstacles].filter(([each]) => this.has(each))) {
      const { deadline, isEnforced } = request;
      const { verdict, waitMs = Number.POSITIVE_INFINITY } = obstacle;
      request.obstacle = obstacle;
      request.progress.metLock ||= verdict.reason === "LockHeld";
      // A refusal that is only to be reported is no reason to hold a pod up.
      const mayWait = isEnforced && !this.isDraining();
      if (waitMs === 0) {
        if (attemptMs >= deadline.remaining()) this.refuseAfterCollision(request, obstacle);
      } else if (mayWait && aheadMs + waitMs + attemptMs < deadline.remaining()) {
        waits.noteKeptWaiting(request, deadline.remaining());
        request.ticket = undefined;
        aheadMs += isSerial(request.budgets, defaultPacing) ? LOCK_MS : 0;
      } else {
        this.answer(request, verdict);
      }
    }
  }

  /** Clients that retry in step would collide every time, so the younger is answered later. */
  private refuseAfterCollision(request: QueuedRequest, { verdict, hasLostCollision }: Obstacle): void {
    const { clock, random } = this.context;
    const delayMs = hasLostCollision ? (request.deadline.remaining() * (1 + random())) / 2.5 : 0;
    this.remove(request);
    clock.after(delayMs, () => request.answer(verdict));
  }
}
