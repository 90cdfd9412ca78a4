import type { Assessment } from "../budget/judge.js";
import { RefusalError, type Verdict } from "../budget/verdict.js";
import { attempt, MIN_TRY_MS } from "../protocol/attempt.js";
import type { Context } from "../protocol/context.js";
import { look } from "../protocol/count.js";
import { type Outcome, uncheckable, WRONG_GUESS } from "../protocol/outcome.js";
import type { Candidate } from "../protocol/ports.js";
import { sleep, waitAtMost } from "../time/clock.js";
import { planRound } from "./plan.js";

const MAX_PAUSE_MS = 250;

export interface Answer {
  readonly verdict: Verdict;
  readonly reservationId?: string;
  /** Someone else's lock was in the way at some point. */
  readonly metLock: boolean;
}

/**
 * The candidates that wait under one budget. They go in rounds of at most the room last seen, so that
 * their reservations do not crowd each other out, and after a refusal they only look until room shows.
 */
export interface BudgetQueue {
  join(candidate: Candidate): Promise<Answer>;
  isIdle(): boolean;
}

interface Waiter {
  last: Verdict | undefined;
  metLock: boolean;
  answer(verdict: Verdict, reservationId?: string): void;
}

export function createBudgetQueue(context: Context, track: (work: Promise<unknown>) => void): BudgetQueue {
  const { clock, chance } = context;
  const waiters = new Map<Candidate, Waiter>();
  let assessment: Assessment | undefined;
  let mustLook = false;
  let running = false;
  let rounds = 0;

  /** Answers a refusal, unless another try fits in the candidate's deadline. Returns how long until that try. */
  function refuseOrKeep(candidate: Candidate, { verdict, retry }: Outcome, soonMs: number): number {
    const waiter = waiters.get(candidate);
    const waitMs = retry === "soon" ? soonMs : (retry ?? Number.POSITIVE_INFINITY);
    if (!waiter) return Number.POSITIVE_INFINITY;
    waiter.last = verdict;
    waiter.metLock ||= verdict.reason === "LockHeld";
    if (waitMs + MIN_TRY_MS < candidate.deadline.remaining()) return waitMs;
    waiter.answer(verdict);
    return Number.POSITIVE_INFINITY;
  }

  async function pause(waits: readonly number[]): Promise<void> {
    const ms = Math.min(...waits);
    if (Number.isFinite(ms)) await sleep(clock, Math.min(ms, MAX_PAUSE_MS));
  }

  function shared(candidates: readonly Candidate[]): Pick<Candidate, "budget" | "deadline"> {
    return candidates.reduce((a, b) => (b.deadline.remaining() > a.deadline.remaining() ? b : a));
  }

  /** Returns the candidates for which room shows. */
  async function lookFor(candidates: readonly Candidate[]): Promise<Candidate[]> {
    const { budget, deadline } = shared(candidates);
    const began = clock.now();
    const pods = candidates.map(({ pod }) => pod);
    const sight = await look(context, { budget, pods, deadline, hopeful: true });
    assessment = sight.assessment;
    const soonMs = (5 + clock.now() - began) * (1 + chance.random());
    const outcomes = candidates.map((candidate) => [candidate, sight.outcomeFor(candidate.pod)] as const);
    const ready = outcomes.filter(([, { verdict }]) => verdict.allowed).map(([candidate]) => candidate);
    const refused = outcomes.filter(([, { verdict }]) => !verdict.allowed);
    const waits = refused.map(([candidate, outcome]) => refuseOrKeep(candidate, outcome, soonMs));
    if (ready.length === 0) await pause(waits);
    return ready.filter((candidate) => waiters.has(candidate));
  }

  function approve(candidate: Candidate, { verdict }: Outcome, reservationId: string): boolean {
    const waiter = waiters.get(candidate);
    waiter?.answer(verdict, reservationId);
    return waiter !== undefined;
  }

  async function attemptFor(ready: readonly Candidate[]): Promise<void> {
    const { mode, size } = planRound(shared(ready).budget, context.defaultPacing, assessment, ready.length);
    const candidates = ready.slice(0, size);
    const began = clock.now();
    const { budget, deadline } = shared(candidates);
    const result = await attempt(context, { budget, deadline, candidates, mode, approve });
    track(result.released);
    assessment = result.assessment;
    const soonMs = (5 + clock.now() - began) * (Math.min(result.rank ?? 0, 3) + chance.random()) * 0.5;
    const { barrier } = result;
    // Slow rivals can each take the other's lock for a lasting one, so a peer's lock is believed only the second time.
    const refusals = barrier
      ? [...waiters].map(([candidate, { metLock }]): [Candidate, Outcome] => [
          candidate,
          metLock ? barrier : { ...barrier, retry: "soon" },
        ])
      : [...result.refusals];
    const waits = refusals.map(([candidate, outcome]) => refuseOrKeep(candidate, outcome, soonMs));
    mustLook = refusals.length > 0 || (waiters.size > 0 && assessment?.room === 0);
    if (waiters.size > 0) await Promise.all([waitAtMost(clock, 100, result.released), pause(waits)]);
  }

  async function run(): Promise<void> {
    running = true;
    for (let [first] = waiters.keys(); first; [first] = waiters.keys()) {
      const { budget } = first;
      // Claims from before and after an edit of the budget are not judged together.
      const candidates = [...waiters.keys()].filter((candidate) => candidate.budget.generation === budget.generation);
      try {
        const ready = mustLook ? await lookFor(candidates) : candidates;
        if (ready.length > 0) await attemptFor(ready);
      } catch (error) {
        const verdict = uncheckable(budget, error);
        for (const candidate of candidates) waiters.get(candidate)?.answer(verdict);
      }
      rounds++;
    }
    running = false;
  }

  function join(candidate: Candidate): Promise<Answer> {
    const { signal } = candidate.deadline;
    return new Promise((resolve) => {
      const roundsBefore = rounds;
      const expire = (): void => {
        // Peers and probes get only part of the time, so a round that never ends is waiting for the API server.
        const error =
          rounds - roundsBefore > 1
            ? new RefusalError("Overloaded", `${waiters.size} requests wait for it. It lifts with a later try.`)
            : new RefusalError("ApiUnavailable", "the API server did not answer in time");
        waiter.answer(waiter.last ?? uncheckable(candidate.budget, error));
      };
      const waiter: Waiter = {
        last: undefined,
        metLock: false,
        answer(verdict, reservationId) {
          waiters.delete(candidate);
          signal.removeEventListener("abort", expire);
          resolve({ verdict, reservationId, metLock: waiter.metLock });
        },
      };
      if (signal.aborted) return expire();
      waiters.set(candidate, waiter);
      signal.addEventListener("abort", expire);
      void candidate.confirmed?.then((isRight) => isRight || waiter.answer(WRONG_GUESS));
      if (!running) track(run());
    });
  }

  return { join, isIdle: () => !running };
}
