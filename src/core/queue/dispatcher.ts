import { reach } from "../../support/telemetry/rare-branches.js";
import { sleep, waitAtMost } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import { LOCK_DECIDED_MS, LOCK_MS } from "../leases/entries.js";
import { OUTDATED, uncheckable } from "../messages/refusals.js";
import { type Budget, type Budgets, isSerial } from "../model/budget.js";
import { closedUntil } from "../model/windows.js";
import { isGoOriginal } from "../peers/fleet.js";
import { type AttemptHooks, attempt, type Batch, type Outcome } from "../protocol/attempt.js";
import { type BudgetResult, decisiveResult, verdictOf } from "../protocol/decide.js";
import type { Assessment } from "../rules/judge.js";
import type { Obstacle } from "../turns/turns.js";
import { formatTicket, POLL_MS } from "../turns/waits.js";
import { dryCount, knownLock } from "./dry-count.js";
import { Estimates, MIN_TRY_MS } from "./estimates.js";
import { hasLostCollision, isOlderInCollision, obstacleInAttempt, obstacleInDryCount, worstOf } from "./obstacles.js";
import {
  nextBatch,
  onBehalfOf,
  type QueueContext,
  type QueuedRequest,
  RequestQueue,
  timeLeft,
} from "./request-queue.js";

const MAX_COUNTS = 8;

/** Room that is for one domain alone is none for a pod of another. */
function lacksRoom({ withinOneDomain }: Budget, last: Assessment | undefined): boolean {
  return (withinOneDomain ? last?.sharedRoom : last?.room) === 0;
}

/** Makes one attempt at a time for the requests under the same budgets. Where room is in doubt, a dry count comes first. */
export class Dispatcher {
  private readonly queue: RequestQueue;
  private readonly estimates = new Estimates();
  /** By a budget's UID: what the last count left. */
  private readonly last = new Map<string, Assessment>();
  /** Set if the last count refused nobody. The room that it used up comes back, so it is soon no cause for doubt. */
  private approvedAt: number | undefined;
  /** Set while it runs. A new request aborts it, which ends a pause. */
  private arrival: AbortController | undefined;

  /** `track` is told of work that must be finished before the replica stops. */
  constructor(
    private readonly context: QueueContext,
    isDraining: () => boolean,
    private readonly track: (work: Promise<unknown>) => void,
  ) {
    this.queue = new RequestQueue(context, isDraining);
  }

  add(request: QueuedRequest): void {
    this.queue.add(request);
    if (this.arrival) this.arrival.abort();
    else this.track(this.run());
  }

  private async run(): Promise<void> {
    for (;;) {
      const requests = this.queue.nextAlike();
      if (!requests[0]) break;
      this.arrival = new AbortController();
      await this.tryOnce(requests[0], requests).catch((error) => {
        for (const request of requests) {
          this.queue.answer(request, uncheckable(request.budgets[0], error));
        }
      });
      this.queue.refuseLate(requests, this.estimates.attemptMs());
    }
    this.arrival = undefined;
  }

  private async tryOnce(first: QueuedRequest, requests: readonly QueuedRequest[]): Promise<void> {
    const { budgets } = first;
    const { turns, waits, clock } = this.context;
    const began = clock.now();
    const isHopeless = (budget: Budget): boolean =>
      closedUntil(budget.windows, clock.wallTime()) !== undefined ||
      (first.isEnforced && turns.seemsFutile(budget, waits.ticketOf(first, budget), this.last.get(budget.uid)));
    // A futile attempt would get in the way of whoever can pass, so the dry count may then take all the time.
    const isFutile = requests.some(({ obstacle }) => obstacle?.hasLostCollision) || budgets.some(isHopeless);
    const isLastCountOld = this.approvedAt !== undefined && began - this.approvedAt > LOCK_MS;
    const isInDoubt = budgets.some(
      (budget) => (!isLastCountOld && lacksRoom(budget, this.last.get(budget.uid))) || knownLock(this.context, budget),
    );
    const limitMs = isFutile ? timeLeft(requests) : isInDoubt ? this.estimates.dryCountMs(timeLeft(requests)) : 0;
    const ready = limitMs > 0 ? await this.unhindered(budgets, requests, limitMs) : requests;
    if (!(await this.attemptNext(budgets, ready))) await this.pause(budgets, requests, began);
  }

  /** The requests that nothing hinders in a dry count. One that is too slow to tell leaves them all to an attempt. */
  private async unhindered(
    budgets: Budgets,
    requests: readonly QueuedRequest[],
    limitMs: number,
  ): Promise<QueuedRequest[]> {
    const { clock } = this.context;
    const began = clock.now();
    const counted: { results?: BudgetResult[] } = {};
    const counting = onBehalfOf(clock, requests, async (deadline) => {
      counted.results = await Promise.all(budgets.map((budget) => dryCount(this.context, budget, requests, deadline)));
      this.estimates.noteCount(counted.results, clock.now() - began);
    });
    await waitAtMost(clock, limitMs, counting);
    const { results } = counted;
    if (!results) return requests.filter((request) => this.queue.has(request));

    this.learnFrom(results, requests);
    const obstacles = new Map<QueuedRequest, Obstacle>();
    for (const [index, request] of requests.entries()) {
      request.isSurplus = verdictOf(results, index).reason === "Surplus";
      const obstacle = obstacleInDryCount(results, request, index) ?? this.objection(request, results, 0);
      if (obstacle) obstacles.set(request, obstacle);
    }
    this.queue.keepOrRefuse(obstacles, this.estimates.attemptMs());
    this.queue.refuseLate(requests, this.estimates.attemptMs());
    return requests.filter((request) => this.queue.has(request) && !obstacles.has(request));
  }

  /** Reserves as many pods as the room last seen, so that they do not crowd each other out. Returns whether any passed. */
  private async attemptNext(budgets: Budgets, ready: readonly QueuedRequest[]): Promise<boolean> {
    const { defaultPacing, clock } = this.context;
    const least = (field: "room" | "spare"): number =>
      Math.min(...budgets.map(({ uid }) => this.last.get(uid)?.[field] ?? 0));
    const surplus = ready.filter(({ isSurplus }) => isSurplus);
    const size = Math.max(1, least("spare"), isSerial(budgets, defaultPacing) ? 0 : least("room"));
    const [first, ...rest] = nextBatch(surplus.length > 0 ? surplus : ready, size, this.estimates.attemptMs());
    if (!first) return false;
    return await onBehalfOf(clock, [first, ...rest], (deadline) => this.attemptFor([first, ...rest], ready, deadline));
  }

  private async attemptFor(
    requests: readonly [QueuedRequest, ...QueuedRequest[]],
    ready: readonly QueuedRequest[],
    deadline: Deadline,
  ): Promise<boolean> {
    const { waits, clock, newUuid } = this.context;
    const [first] = requests;
    // A new ticket would show a longer wait, and so let the loser of a collision outrank the one that is about to win.
    first.ticket ??= formatTicket({ id: newUuid(), ...waits.ticketOf(first) });
    const batch = { disruptions: requests, ticket: first.ticket, surplusOnly: first.isSurplus === true };
    let served = 0;
    let counts = 0;
    const began = clock.now();
    const hooks: AttemptHooks = {
      countAgain: async (results, tookMs) => {
        this.estimates.noteCount(results, tookMs);
        const pauseMs = this.pauseToCountAgain(batch, results, { counts: ++counts, tookMs, began }, deadline);
        if (pauseMs !== undefined) await sleep(clock, pauseMs);
        return pauseMs !== undefined;
      },
      takeTurn: (disruption, results) => {
        const request = requests.find((each) => each === disruption);
        // This count may end a turn that has been forfeited, so the turns hear of it first.
        if (served === 0) this.learnFrom(results, requests);
        if (!request || !this.queue.has(request) || this.objection(request, results, served)) {
          return false;
        }
        const tookRoom = results.some(({ count }) => count?.own.subject(request).healthy);
        if (request.isEnforced) waits.noteServed(request, tookRoom);
        served++;
        return true;
      },
    };
    const outcome = await attempt(this.context, batch, hooks, deadline);
    this.track(outcome.withdrawn);
    this.estimates.noteConfirmation(outcome);
    if (served === 0) this.learnFrom(outcome.results, requests);
    if (served === ready.length) this.approvedAt = clock.now();

    // A lock stops those that wait just as it stopped the batch.
    const isLocked = outcome.results.some(({ conflict }) => conflict);
    this.answer(isLocked ? ready : requests, outcome, served, hasLostCollision(batch, outcome.results));
    await waitAtMost(clock, POLL_MS / 3, outcome.withdrawn);
    return served > 0;
  }

  /** If concurrent attempts all stepped back they could meet again and again. So the older keeps its entries, and counts again. */
  private pauseToCountAgain(
    batch: Batch,
    results: readonly BudgetResult[],
    { counts, tookMs, began }: { counts: number; tookMs: number; began: number },
    deadline: Deadline,
  ): number | undefined {
    const { clock, defaultPacing } = this.context;
    const pauseMs = Math.min(tookMs / 2, LOCK_DECIDED_MS) + 2 * counts;
    const hasTime =
      deadline.remaining() > pauseMs + 2 * tookMs + MIN_TRY_MS && clock.now() + pauseMs + tookMs < began + LOCK_MS;
    // The Go original refuses a second lock even to the holder of the first.
    const [first, second] = batch.disruptions;
    const takesLock = isSerial(first.budgets, defaultPacing) && !second && !batch.surplusOnly;
    const wouldLockTwice = takesLock && results.some(({ count }) => count?.replies.some(isGoOriginal));
    if (!hasTime || wouldLockTwice || counts === MAX_COUNTS || !isOlderInCollision(batch, results)) {
      return undefined;
    }
    reach("the older of two concurrent requests counts again");
    return pauseMs;
  }

  /** Hands each approval to its request, and keeps or refuses the others. */
  private answer(
    requests: readonly QueuedRequest[],
    outcome: Outcome,
    served: number,
    hasLostCollision: boolean,
  ): void {
    const { verdicts, results } = outcome;
    const obstacles = new Map<QueuedRequest, Obstacle>();
    for (const [index, request] of requests.entries()) {
      request.isSurplus = false;
      const [verdict = OUTDATED, result] = [verdicts[index], decisiveResult(results, index)];
      if (verdict.allowed) this.queue.answer(request, verdict);
      else if (result) {
        const objection = result.verdicts[index]?.allowed ? this.objection(request, results, served) : undefined;
        obstacles.set(request, objection ?? { ...obstacleInAttempt(result, index, verdict), hasLostCollision });
      }
    }
    this.queue.keepOrRefuse(obstacles, this.estimates.attemptMs());
  }

  private objection(request: QueuedRequest, results: readonly BudgetResult[], served: number): Obstacle | undefined {
    const { turns, waits } = this.context;
    if (!request.isEnforced) return undefined;
    return worstOf(results.map((each) => turns.objection(request, waits.ticketOf(request, each.budget), each, served)));
  }

  private learnFrom(results: readonly BudgetResult[], requests: readonly QueuedRequest[]): void {
    for (const { budget, assessment, count } of results) {
      if (!assessment || !count) continue;
      this.last.set(budget.uid, assessment);
      this.approvedAt = undefined;
      for (const request of requests) request.found.set(budget.uid, assessment);
      this.context.turns.noteCount(budget, count.rows);
    }
  }

  /** Until the next poll, the end of a lock or a new request. After a collision, for a random part of its length. */
  private async pause(budgets: Budgets, tried: readonly QueuedRequest[], began: number): Promise<void> {
    const { clock, random } = this.context;
    const kept = tried.filter((request) => this.queue.has(request));
    if (kept.length === 0 || kept.some(({ obstacle }) => !obstacle)) return;
    const paced = kept.filter(({ obstacle }) => obstacle?.waitMs);
    const pollMs = Math.min(
      POLL_MS,
      ...budgets.map((budget) => knownLock(this.context, budget)?.remainingMs ?? POLL_MS),
    );
    const spareMs = Math.min(clock.now() - began, (timeLeft(kept) - this.estimates.attemptMs()) / 2);
    await sleep(clock, paced.length === kept.length ? pollMs : 5 + spareMs * random(), this.arrival?.signal);
    for (const { progress } of paced) progress.waitedMs += clock.now() - began;
  }
}
