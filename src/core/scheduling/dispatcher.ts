import { sleep, waitAtMost } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { Assessment } from "../budget/assessment.js";
import { type Budget, type Budgets, isSerial } from "../budget/budget.js";
import { closedUntil } from "../budget/windows.js";
import { LOCK_MS } from "../leases/entries.js";
import { decisiveRound, type Rounds, verdictOf } from "../protocol/decide.js";
import type { NewUuid } from "../protocol/ports.js";
import type { Attempts } from "../protocol/protocol.js";
import { uncheckable } from "../protocol/refusals.js";
import { nextBatch, onBehalfOf, timeLeft } from "./batch.js";
import { countUntilSettled, hasLost } from "./collisions.js";
import { Estimates } from "./estimates.js";
import type { Forecaster, ReadOnlyRound } from "./forecaster.js";
import { type Obstacle, obstacleInAttempt, obstacleInForecast, worstOf } from "./obstacles.js";
import { type QueuedRequest, RequestQueue, type RequestQueueOptions } from "./request-queue.js";
import { spellTicket } from "./tickets.js";
import { POLL_MS } from "./timing.js";
import type { Turns } from "./turns.js";

export interface DispatcherOptions extends RequestQueueOptions {
  readonly attempts: Attempts;
  readonly forecaster: Forecaster;
  readonly turns: Turns;
  readonly newUuid: NewUuid;
  /** Is told of work that must be finished before the replica stops. */
  readonly track: (work: Promise<unknown>) => void;
}

/** Room that is for one domain alone is none for a pod of another. */
function lacksRoom({ withinOneDomain }: Budget, last: Assessment | undefined): boolean {
  return (withinOneDomain ? last?.sharedRoom : last?.room) === 0;
}

/** Makes one attempt at a time for the requests under the same budgets. Where room is in doubt, a forecast comes first. */
export class Dispatcher {
  private readonly options: DispatcherOptions;
  private readonly queue: RequestQueue;
  private readonly estimates = new Estimates();
  /** By a budget's UID: what the last count left. */
  private readonly last = new Map<string, Assessment>();
  /** Set if the last count refused nobody. The room that it used up comes back, so it is soon no cause for doubt. */
  private approvedAt: number | undefined;
  /** Set while it runs. A new request aborts it, which ends a pause. */
  private arrival: AbortController | undefined;

  constructor(options: DispatcherOptions) {
    this.options = options;
    this.queue = new RequestQueue(options);
  }

  add(request: QueuedRequest): void {
    this.queue.add(request);
    if (this.arrival) this.arrival.abort();
    else this.options.track(this.run());
  }

  private async run(): Promise<void> {
    for (;;) {
      const requests = this.queue.nextRound();
      if (!requests[0]) break;
      this.arrival = new AbortController();
      await this.tryOnce(requests[0], requests).catch((error) => {
        for (const request of requests) this.queue.refuse(request, uncheckable(request.budgets[0], error));
      });
      this.queue.refuseLate(requests, this.estimates.attemptMs());
    }
    this.arrival = undefined;
  }

  private async tryOnce(first: QueuedRequest, requests: readonly QueuedRequest[]): Promise<void> {
    const { budgets } = first;
    const { turns, tries, forecaster, clock } = this.options;
    const began = clock.now();
    const isHopeless = (budget: Budget): boolean =>
      closedUntil(budget.windows, clock.wallTime()) !== undefined ||
      (first.candidate.isEnforced &&
        turns.seemsFutile(budget, tries.ticketOf(first, budget), this.last.get(budget.uid)));
    // A futile attempt would get in the way of whoever can pass, so the forecast may then take all the time.
    const isFutile = requests.some(({ obstacle }) => obstacle?.hasLostCollision) || budgets.some(isHopeless);
    const isLastCountOld = this.approvedAt !== undefined && began - this.approvedAt > LOCK_MS;
    const isInDoubt = budgets.some(
      (budget) => (!isLastCountOld && lacksRoom(budget, this.last.get(budget.uid))) || forecaster.lockOn(budget),
    );
    const limitMs = isFutile ? timeLeft(requests) : isInDoubt ? this.estimates.forecastMs(timeLeft(requests)) : 0;
    const ready = limitMs > 0 ? await this.forecast(budgets, requests, limitMs) : requests;
    if (!(await this.attemptNext(budgets, ready))) await this.pause(budgets, requests, began);
  }

  /** Returns the requests that nothing seems to hinder. A count that is too slow to tell leaves them all to an attempt. */
  private async forecast(
    budgets: Budgets,
    requests: readonly QueuedRequest[],
    limitMs: number,
  ): Promise<QueuedRequest[]> {
    const { forecaster, clock } = this.options;
    const began = clock.now();
    const pods = requests.map(({ pod }) => pod);
    const result: { rounds?: ReadOnlyRound[] } = {};
    const counting = onBehalfOf(clock, requests, async (deadline) => {
      result.rounds = await Promise.all(budgets.map((budget) => forecaster.estimate(budget, pods, deadline)));
      this.estimates.note(result.rounds, clock.now() - began);
    });
    await waitAtMost(clock, limitMs, counting);
    const { rounds } = result;
    if (!rounds) return requests.filter((request) => this.queue.has(request));

    this.learnFrom(rounds, requests);
    const obstacles = new Map<QueuedRequest, Obstacle>();
    for (const [index, request] of requests.entries()) {
      request.isSurplus = verdictOf(rounds, index)?.reason === "Surplus";
      const obstacle = obstacleInForecast(rounds, request.pod, index) ?? this.objection(request, rounds, 0);
      if (obstacle) obstacles.set(request, obstacle);
    }
    this.queue.keepOrRefuse(obstacles, this.estimates.attemptMs());
    this.queue.refuseLate(requests, this.estimates.attemptMs());
    return requests.filter((request) => this.queue.has(request) && !obstacles.has(request));
  }

  /** Reserves as many pods as the room last seen, so that they do not crowd each other out. Returns whether any passed. */
  private async attemptNext(budgets: Budgets, ready: readonly QueuedRequest[]): Promise<boolean> {
    const { defaultPacing, clock } = this.options;
    const least = (field: "room" | "spare"): number =>
      Math.min(...budgets.map(({ uid }) => this.last.get(uid)?.[field] ?? 0));
    const surplus = ready.filter(({ isSurplus }) => isSurplus);
    const size = Math.max(1, least("spare"), isSerial(budgets, defaultPacing) ? 0 : least("room"));
    const [first, ...rest] = nextBatch(surplus.length > 0 ? surplus : ready, size, this.estimates.attemptMs());
    if (!first) return false;
    return await onBehalfOf(clock, [first, ...rest], (deadline) => this.attempt([first, ...rest], ready, deadline));
  }

  private async attempt(
    batch: readonly [QueuedRequest, ...QueuedRequest[]],
    ready: readonly QueuedRequest[],
    deadline: Deadline,
  ): Promise<boolean> {
    const { attempts, tries, clock, newUuid, track } = this.options;
    const [first] = batch;
    // A new ticket would show a longer wait, and so let the loser of a collision outrank the rival that is about to win.
    first.ticket ??= spellTicket({ id: newUuid(), ...tries.ticketOf(first) });
    const { ticket } = first;
    const candidates = batch.map(({ candidate }) => candidate);
    const attempt = await attempts.reserve(candidates, deadline, { surplusOnly: !!first.isSurplus, prefix: ticket });
    const contender = { attempt, candidate: first.candidate, ticket, deadline };
    const rounds = await countUntilSettled(contender, this.estimates, clock);
    this.learnFrom(rounds, batch);

    const served: QueuedRequest[] = [];
    const { late, released } = attempt.finish((candidate) => {
      const request = batch[candidates.indexOf(candidate)];
      if (!request || this.objection(request, rounds, served.length) || !this.queue.remove(request)) return false;
      if (candidate.isEnforced)
        tries.noteServed(
          request,
          rounds.some(({ count }) => count?.local.subject(request.pod).healthy),
        );
      served.push(request);
      return true;
    });
    track(released);
    if (served.length === ready.length) this.approvedAt = clock.now();

    // A lock stops those that wait just as it stopped the batch.
    const hasLostCollision = hasLost(contender, rounds);
    const obstacles = new Map<QueuedRequest, Obstacle>();
    for (const [index, request] of (rounds.some(({ conflict }) => conflict) ? ready : batch).entries()) {
      request.isSurplus = false;
      const round = decisiveRound(rounds, index);
      const objection = round?.verdicts[index]?.allowed ? this.objection(request, rounds, served.length) : undefined;
      if (round) obstacles.set(request, objection ?? { ...obstacleInAttempt(round, index, late), hasLostCollision });
    }
    this.queue.keepOrRefuse(obstacles, this.estimates.attemptMs());
    await waitAtMost(clock, POLL_MS / 3, released);
    return served.length > 0;
  }

  private objection(request: QueuedRequest, rounds: Rounds, served: number): Obstacle | undefined {
    const { turns, tries } = this.options;
    if (!request.candidate.isEnforced) return undefined;
    return worstOf(
      rounds.map((round) => turns.objection(request.pod, tries.ticketOf(request, round.budget), round, served)),
    );
  }

  private learnFrom(rounds: Rounds, requests: readonly QueuedRequest[]): void {
    for (const { budget, assessment, count } of rounds) {
      if (!assessment || !count) continue;
      this.last.set(budget.uid, assessment);
      this.approvedAt = undefined;
      for (const request of requests) request.found.set(budget.uid, assessment);
      this.options.turns.noteCount(budget, count.rows);
    }
  }

  /** Until the next poll, the end of a lock or a new request. After a collision, for a random part of its length. */
  private async pause(budgets: Budgets, tried: readonly QueuedRequest[], began: number): Promise<void> {
    const { forecaster, clock, random } = this.options;
    const kept = tried.filter((request) => this.queue.has(request));
    if (kept.length === 0 || kept.some(({ obstacle }) => !obstacle)) return;
    const paced = kept.filter(({ obstacle }) => obstacle?.waitMs);
    const pollMs = Math.min(POLL_MS, ...budgets.map((budget) => forecaster.lockOn(budget)?.remainingMs ?? POLL_MS));
    const spareMs = Math.min(clock.now() - began, (timeLeft(kept) - this.estimates.attemptMs()) / 2);
    await sleep(clock, paced.length === kept.length ? pollMs : 5 + spareMs * random(), this.arrival?.signal);
    for (const { progress } of paced) progress.waitedMs += clock.now() - began;
  }
}
