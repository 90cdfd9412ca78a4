import type { Clock } from "../../support/time/clock.js";
import type { Assessment } from "../budget/assessment.js";
import { areSameBudgets, isSerial, titleOf } from "../budget/budget.js";
import type { Pacing } from "../budget/spec.js";
import { RefusalError, refuse, type Verdict } from "../budget/verdict.js";
import { LOCK_MS } from "../leases/entries.js";
import type { Candidate } from "../protocol/candidate.js";
import { OUTDATED, uncheckable } from "../protocol/refusals.js";
import type { Obstacle } from "./obstacles.js";
import { inOrder } from "./tickets.js";
import type { Tries, Try } from "./tries.js";

/** How a request has fared so far. */
export interface Progress {
  /** Someone else's lock was in the way at some point. */
  metLock: boolean;
  /** The time that it spent waiting for a lock, and not for us. */
  waitedMs: number;
}

/** A request that waits for its verdict. An approval reaches its client straight from the attempt. */
export interface QueuedRequest extends Try {
  readonly candidate: Candidate;
  readonly progress: Progress;
  readonly refuse: (verdict: Verdict) => void;
  /** What the last try met. It is the answer if the time runs out. */
  obstacle?: Obstacle;
  /** As its attempts spell it. It stays the same until the request is kept waiting for a lock or a turn. */
  ticket?: string | undefined;
  /** By a budget's UID: the fleet as it was last counted for it. */
  readonly found: Map<string, Assessment>;
  /** The last forecast found its pod to be a surplus, which no lock holds up. */
  isSurplus?: boolean;
}

export interface RequestQueueOptions {
  readonly tries: Tries;
  readonly defaultPacing: Pacing;
  readonly clock: Clock;
  /** In [0, 1). */
  readonly random: () => number;
  /** The replica is stopping, and must not keep its requests for long. */
  readonly isDraining: () => boolean;
}

/** The open requests under the same budgets in this replica, and how long each is kept. */
export class RequestQueue {
  private readonly options: RequestQueueOptions;
  /** Each with the function that stops watching its deadline. */
  private readonly requests = new Map<QueuedRequest, () => void>();
  private rounds = 0;

  constructor(options: RequestQueueOptions) {
    this.options = options;
  }

  add(request: QueuedRequest): void {
    const { signal } = request.candidate.deadline;
    const roundsBefore = this.rounds;
    const expire = (): void => {
      // Peers and probes get only part of the time, so a round that never ends is waiting for the API server.
      const error =
        this.rounds - roundsBefore > 2
          ? new RefusalError("Overloaded", `${this.requests.size} requests wait for it. It lifts with a later try.`)
          : new RefusalError("ApiUnavailable", "the API server did not answer in time");
      this.refuse(request, request.obstacle?.verdict ?? uncheckable(request.budgets[0], error));
    };
    this.requests.set(request, () => signal.removeEventListener("abort", expire));
    signal.addEventListener("abort", expire);
    if (signal.aborted) expire();
  }

  /** The requests that one count can serve, the oldest ticket first. A client's other pods follow everyone's first. */
  nextRound(): QueuedRequest[] {
    this.rounds++;
    for (const request of this.requests.keys()) if (request.candidate.isOutdated()) this.refuse(request, OUTDATED);
    const { tries } = this.options;
    const byWait = Map.groupBy(this.requests.keys(), (request) => tries.waitOf(request)?.id);
    const firsts = [...byWait].flatMap(([id, [request]]) =>
      id && request ? { ...tries.ticketOf(request), id, request } : [],
    );
    const ordered = [...new Set([...inOrder(firsts).map(({ request }) => request), ...this.requests.keys()])];
    // One that has not been tried yet leads, so that it hears of no room at once, whatever the others wait for.
    const lead = ordered.find(({ obstacle }) => !obstacle) ?? ordered[0];
    return ordered.filter(({ budgets }) => lead && areSameBudgets(budgets, lead.budgets));
  }

  has(request: QueuedRequest): boolean {
    return this.requests.has(request);
  }

  /** Returns false if it has been answered already. */
  remove(request: QueuedRequest): boolean {
    this.requests.get(request)?.();
    return this.requests.delete(request);
  }

  refuse(request: QueuedRequest, verdict: Verdict): void {
    if (this.remove(request)) request.refuse(verdict);
  }

  /** An attempt with too little time would blame the peers for silence. */
  refuseLate(requests: readonly QueuedRequest[], attemptMs: number): void {
    for (const request of requests.filter(({ candidate }) => candidate.deadline.remaining() < attemptMs)) {
      const message = `${titleOf(request.budgets[0])} has come to this request too late to decide it. It lifts with the next try.`;
      this.refuse(request, request.obstacle?.verdict ?? refuse("WaitingForTurn", message));
    }
  }

  /** Keeps each request whose obstacle should be gone in time for another attempt. Under Serial pacing they pass singly. */
  keepOrRefuse(obstacles: ReadonlyMap<QueuedRequest, Obstacle>, attemptMs: number): void {
    const { tries, defaultPacing, isDraining } = this.options;
    let aheadMs = 0;
    for (const [request, obstacle] of [...obstacles].filter(([each]) => this.has(each))) {
      const { deadline, isEnforced } = request.candidate;
      const { verdict, waitMs = Number.POSITIVE_INFINITY } = obstacle;
      request.obstacle = obstacle;
      request.progress.metLock ||= verdict.reason === "LockHeld";
      // A refusal that is only to be reported is no reason to hold a pod up.
      const mayWait = isEnforced && !isDraining();
      if (waitMs === 0) {
        if (attemptMs >= deadline.remaining()) this.refuseAfterCollision(request, obstacle);
      } else if (mayWait && aheadMs + waitMs + attemptMs < deadline.remaining()) {
        tries.noteKeptWaiting(request, deadline.remaining());
        request.ticket = undefined;
        aheadMs += isSerial(request.budgets, defaultPacing) ? LOCK_MS : 0;
      } else {
        this.refuse(request, verdict);
      }
    }
  }

  /** Clients that retry in step would collide every time, so the younger is answered later. */
  private refuseAfterCollision(request: QueuedRequest, { verdict, hasLostCollision }: Obstacle): void {
    const { clock, random } = this.options;
    const delayMs = hasLostCollision ? (request.candidate.deadline.remaining() * (1 + random())) / 2.5 : 0;
    this.remove(request);
    clock.after(delayMs, () => request.refuse(verdict));
  }
}
