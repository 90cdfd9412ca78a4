import { sleep, waitAtMost } from "../../support/time/clock.js";
import type { Assessment } from "../budget/assessment.js";
import { type Budget, isSameBudget, type Pacing, pacingOf } from "../budget/budget.js";
import { RefusalError, type Verdict } from "../budget/verdict.js";
import type { Candidate } from "../protocol/candidate.js";
import type { Round } from "../protocol/decide.js";
import { OUTDATED, uncheckable } from "../protocol/refusals.js";
import { attemptBatch, type BatchOptions, onBehalfOf } from "./batch.js";
import { createEstimates } from "./estimates.js";
import type { Forecaster, ReadOnlyRound } from "./forecaster.js";
import { planBatch, timeLeft } from "./plan.js";
import { attemptOutcome, type Outcome, readOnlyOutcome } from "./retry.js";
import { type Client, lateTurn, type Turns } from "./turns.js";
import { RETRYING_MS } from "./waits.js";

const MAX_PAUSE_MS = 250;
/** A peer that was slow this long ago must not make a request give up on tries for which there is time. */
const KEEP_ESTIMATES_MS = 60_000;

export interface Refused {
  readonly verdict: Verdict;
  /** Someone else's lock was in the way at some point. */
  readonly metLock: boolean;
  /** If its last attempt collided with rivals, and none was seen to pass: how many of them came before it. */
  readonly rank: number | undefined;
  /** The fleet as it was last counted, if that was while this request waited. */
  readonly assessment?: Assessment | undefined;
}

export interface QueueOptions extends BatchOptions {
  readonly forecaster: Forecaster;
  readonly turns: Pick<Turns, "objection" | "noteServed" | "isBehind">;
  readonly defaultPacing: Pacing;
  /** In [0, 1). */
  readonly random: () => number;
  /** Is told of work that must be finished before the replica stops. */
  readonly track: (work: Promise<unknown>) => void;
}

/** The requests that wait under one budget in this replica. One attempt at a time is made for them. */
export interface BudgetQueue {
  /** Resolves only if the candidate is refused. An approval reaches its client straight from the attempt. */
  join(candidate: Candidate, client: Client): Promise<Refused>;
  isIdle(): boolean;
}

interface Waiter {
  readonly client: Client;
  last: Verdict | undefined;
  metLock: boolean;
  rank: number | undefined;
  /** The last read-only count found its pod to be a surplus, which no lock holds up. */
  isSurplus?: boolean;
  leave(refusal?: Verdict): void;
}

export function createBudgetQueue(options: QueueOptions): BudgetQueue {
  const { forecaster, turns, clock, random } = options;
  const waiters = new Map<Candidate, Waiter>();
  let estimates = createEstimates();
  let idleSince = clock.now();
  let assessment: Assessment | undefined;
  /** When a try last found no room. The tries that soon follow write nothing until they have seen some. */
  let fullAt: number | undefined;
  let lockedUntil = Number.NEGATIVE_INFINITY;
  let running = false;
  let rounds = 0;

  /** Answers a refusal, unless another try fits in the candidate's deadline. Returns how long until that try. */
  function refuseOrKeep(candidate: Candidate, { verdict, retry }: Outcome, soonMs: number): number {
    const waiter = waiters.get(candidate);
    const waitMs = retry === "soon" ? soonMs : (retry ?? Number.POSITIVE_INFINITY);
    if (!waiter) return Number.POSITIVE_INFINITY;
    waiter.last = verdict;
    waiter.metLock ||= verdict.reason === "LockHeld";
    if (waitMs + estimates.attemptMs() < candidate.deadline.remaining()) return waitMs;
    waiter.leave(verdict);
    return Number.POSITIVE_INFINITY;
  }

  async function pause(waits: readonly number[]): Promise<void> {
    const ms = Math.min(...waits);
    if (Number.isFinite(ms)) await sleep(clock, Math.min(ms, MAX_PAUSE_MS));
  }

  function turnRefusal(candidate: Candidate, round: Round, alreadyTaken: number): Verdict | undefined {
    const client = waiters.get(candidate)?.client;
    return client && candidate.isEnforced ? turns.objection(candidate, client, round, alreadyTaken) : undefined;
  }

  /** Returns the candidates for which room shows. A count that is too slow to tell leaves them all to an attempt. */
  async function filterByCount(
    candidates: readonly [Candidate, ...Candidate[]],
    limitMs: number,
  ): Promise<Candidate[]> {
    const [{ budget }, began, pods] = [candidates[0], clock.now(), candidates.map(({ pod }) => pod)];
    let round: ReadOnlyRound | undefined;
    const counting = onBehalfOf(clock, candidates, async (deadline) => {
      round = await forecaster.estimate(budget, pods, deadline);
      estimates.note(budget, round, clock.now() - began);
    });
    await waitAtMost(clock, limitMs, counting);
    const counted = round;
    if (!counted) return [...candidates];
    const tookMs = clock.now() - began;
    assessment = counted.assessment;
    fullAt = assessment?.room ? undefined : clock.now();
    lockedUntil = began + (counted.conflict?.remainingMs ?? 0);
    const soonMs = (5 + tookMs) * (1 + random());
    const waits = candidates.map((candidate, index) => {
      const { verdict, retry } = readOnlyOutcome(budget, counted, candidate.pod, counted.verdicts[index] ?? OUTDATED);
      const refusal = verdict.allowed ? turnRefusal(candidate, counted, 0) : verdict;
      const waiter = waiters.get(candidate);
      if (waiter) waiter.isSurplus = verdict.reason === "Surplus";
      // A rival has passed, so no tie is left to break, and giving up some of the wait would only let newcomers ahead.
      if (waiter && !verdict.allowed && retry !== "soon") waiter.rank = undefined;
      return (
        refusal &&
        refuseOrKeep(candidate, { verdict: refusal, retry: typeof retry === "number" ? retry - tookMs : retry }, soonMs)
      );
    });
    const ready = candidates.filter((_, index) => waits[index] === undefined);
    if (ready.length === 0) await pause(waits.flatMap((ms) => ms ?? []));
    return ready;
  }

  /** Returns whether the candidate still waits, and its turn has come. */
  function serve(candidate: Candidate, round: Round, alreadyTaken: number): boolean {
    const waiter = waiters.get(candidate);
    if (!waiter) return false;

    const refusal = turnRefusal(candidate, round, alreadyTaken);
    if (refusal) {
      waiter.leave(refusal);
      return false;
    }
    turns.noteServed(candidate, waiter.client);
    waiter.leave();
    return true;
  }

  function learnFrom(round: Round, wasRefused: boolean): void {
    if (round.conflict?.isLocal) lockedUntil = clock.now() + (round.conflict.remainingMs ?? 0);
    else assessment = round.assessment;
    fullAt = (wasRefused || waiters.size > 0) && !round.assessment?.room ? clock.now() : undefined;
  }

  function outcomeFor(candidate: Candidate, round: Round, refusal: Verdict): Outcome {
    const { conflict } = round;
    if (!conflict || waiters.get(candidate)?.metLock) return attemptOutcome(round, refusal);
    // Slow rivals can each take the other's lock for a lasting one, so a peer's lock is believed only the second time.
    if (!conflict.isLocal) return { verdict: refusal, retry: "soon" };
    // A read-only count tells whether our own lock is all that is in the way.
    if (estimates.readOnlyMs(candidate.deadline.remaining()) > 0) return { verdict: refusal, retry: 0 };
    return attemptOutcome(round, refusal);
  }

  async function attemptFor(batch: readonly [Candidate, ...Candidate[]], surplusOnly: boolean): Promise<void> {
    const began = clock.now();
    let approved = 0;
    const { round, rank, late, released } = await attemptBatch(
      options,
      { batch, surplusOnly },
      estimates,
      (candidate, counted) => {
        const isServed = serve(candidate, counted, approved);
        if (isServed) approved++;
        return isServed;
      },
    );
    options.track(released);
    for (const waiter of batch.flatMap((candidate) => waiters.get(candidate) ?? [])) {
      waiter.rank = rank;
      waiter.isSurplus = false;
    }
    const { conflict, verdicts } = round;
    learnFrom(round, approved < batch.length);
    const soonMs = (5 + clock.now() - began) * (Math.min(rank ?? 0, 3) + random()) * 0.5;
    // A lock stops those that wait just as it stopped the batch.
    const waits = (conflict && !conflict.isLocal ? [...waiters.keys()] : batch).map((candidate, index) => {
      const verdict = verdicts[conflict ? 0 : index] ?? OUTDATED;
      const outcome = verdict.allowed ? { verdict: late ?? OUTDATED, retry: 0 } : outcomeFor(candidate, round, verdict);
      return refuseOrKeep(candidate, outcome, soonMs);
    });
    if (waiters.size > 0) await Promise.all([waitAtMost(clock, 100, released), pause(waits)]);
  }

  /** Zero unless the last tries give reason to doubt that there is room. */
  function timeToCheckForRoom(candidates: readonly Candidate[]): number {
    const wasFull = fullAt !== undefined && clock.now() - fullAt < RETRYING_MS;
    return wasFull || clock.now() < lockedUntil ? estimates.readOnlyMs(timeLeft(candidates)) : 0;
  }

  async function tryOnce(candidates: readonly [Candidate, ...Candidate[]]): Promise<void> {
    const [first] = candidates;
    const { budget } = first;
    const client = waiters.get(first)?.client;
    // An attempt out of turn would only get in the way of the one whose turn it is, so this count may take all the time.
    const isBehind = client !== undefined && turns.isBehind(first, client, assessment);
    const limitMs = isBehind ? timeLeft(candidates) : timeToCheckForRoom(candidates);
    const ready = limitMs > 0 ? await filterByCount(candidates, limitMs) : candidates;
    // An attempt with too little time would blame the peers for silence, and that refusal would end the wait.
    for (const candidate of isBehind ? ready : []) {
      if (candidate.deadline.remaining() < estimates.attemptMs()) waiters.get(candidate)?.leave(lateTurn(budget));
    }
    await attemptNext(budget, ready);
  }

  async function attemptNext(budget: Budget, ready: readonly Candidate[]): Promise<void> {
    const waiting = ready.filter((candidate) => waiters.has(candidate));
    const surplus = waiting.filter((candidate) => waiters.get(candidate)?.isSurplus);
    const surplusOnly = surplus.length > 0;
    const pacing = pacingOf(budget, options.defaultPacing);
    const [next, ...rest] = planBatch(surplusOnly ? surplus : waiting, pacing, assessment, estimates.attemptMs());
    if (next) await attemptFor([next, ...rest], surplusOnly);
  }

  async function run(): Promise<void> {
    running = true;
    if (clock.now() - idleSince > KEEP_ESTIMATES_MS) estimates = createEstimates();
    for (; waiters.size > 0; rounds++) {
      for (const [candidate, waiter] of waiters) if (candidate.isOutdated()) waiter.leave(OUTDATED);
      const [first, ...others] = waiters.keys();
      if (!first) break;
      const candidates = [first, ...others.filter(({ budget }) => isSameBudget(budget, first.budget))] as const;
      await tryOnce(candidates).catch((error) => {
        for (const candidate of candidates) waiters.get(candidate)?.leave(uncheckable(first.budget, error));
      });
    }
    running = false;
    idleSince = clock.now();
  }

  function join(candidate: Candidate, client: Client): Promise<Refused> {
    const { signal } = candidate.deadline;
    return new Promise((resolve) => {
      const [roundsBefore, outdated] = [rounds, assessment];
      const expire = (): void => {
        // Peers and probes get only part of the time, so a round that never ends is waiting for the API server.
        const error =
          rounds - roundsBefore > 1
            ? new RefusalError("Overloaded", `${waiters.size} requests wait for it. It lifts with a later try.`)
            : new RefusalError("ApiUnavailable", "the API server did not answer in time");
        waiter.leave(waiter.last ?? uncheckable(candidate.budget, error));
      };
      const waiter: Waiter = {
        client,
        last: undefined,
        metLock: false,
        rank: undefined,
        leave(verdict) {
          waiters.delete(candidate);
          signal.removeEventListener("abort", expire);
          const { metLock, rank } = waiter;
          if (verdict)
            resolve({ verdict, metLock, rank, assessment: assessment === outdated ? undefined : assessment });
        },
      };
      if (signal.aborted) return expire();
      waiters.set(candidate, waiter);
      signal.addEventListener("abort", expire);
      if (!running) options.track(run());
    });
  }

  return { join, isIdle: () => !running };
}
