import type { Standing } from "../budget/judge.js";
import { Trouble, type Verdict } from "../budget/verdict.js";
import { sleep, waitAtMost } from "../time/clock.js";
import { attempt, MIN_TRY_MS } from "./attempt.js";
import type { Context } from "./context.js";
import { look } from "./look.js";
import { type Outcome, uncheckable, WRONG_GUESS } from "./outcome.js";
import { planRound } from "./plan.js";
import type { Claim } from "./ports.js";

const MAX_PAUSE_MS = 250;

export interface Answer {
  readonly verdict: Verdict;
  readonly reservationId?: string;
  /** Someone else's lock was in the way at some point. */
  readonly metLock: boolean;
}

/**
 * The claims that wait under one budget. They go in rounds of at most the room last seen, so that
 * their reservations do not crowd each other out, and after a refusal they only look until room shows.
 */
export interface Line {
  join(claim: Claim): Promise<Answer>;
  isIdle(): boolean;
}

interface Waiter {
  last: Verdict | undefined;
  metLock: boolean;
  answer(verdict: Verdict, reservationId?: string): void;
}

export function createLine(context: Context, track: (work: Promise<unknown>) => void): Line {
  const { clock, chance } = context;
  const waiters = new Map<Claim, Waiter>();
  let standing: Standing | undefined;
  let mustLook = false;
  let running = false;
  let rounds = 0;

  /** Answers a refusal, unless another try fits in the claim's deadline. Returns how long until that try. */
  function refuseOrKeep(claim: Claim, { verdict, retry }: Outcome, soonMs: number): number {
    const waiter = waiters.get(claim);
    const waitMs = retry === "soon" ? soonMs : (retry ?? Number.POSITIVE_INFINITY);
    if (!waiter) return Number.POSITIVE_INFINITY;
    waiter.last = verdict;
    waiter.metLock ||= verdict.reason === "LockHeld";
    if (waitMs + MIN_TRY_MS < claim.deadline.remaining()) return waitMs;
    waiter.answer(verdict);
    return Number.POSITIVE_INFINITY;
  }

  async function pause(waits: readonly number[]): Promise<void> {
    const ms = Math.min(...waits);
    if (Number.isFinite(ms)) await sleep(clock, Math.min(ms, MAX_PAUSE_MS));
  }

  function shared(claims: readonly Claim[]): Pick<Claim, "budget" | "deadline"> {
    return claims.reduce((a, b) => (b.deadline.remaining() > a.deadline.remaining() ? b : a));
  }

  /** Returns the claims for which room shows. */
  async function lookFor(claims: readonly Claim[]): Promise<Claim[]> {
    const { budget, deadline } = shared(claims);
    const began = clock.now();
    const pods = claims.map(({ pod }) => pod);
    const sight = await look(context, { budget, pods, deadline, hopeful: true });
    standing = sight.standing;
    const soonMs = (5 + clock.now() - began) * (1 + chance.random());
    const outcomes = claims.map((claim) => [claim, sight.outcomeFor(claim.pod)] as const);
    const ready = outcomes.filter(([, { verdict }]) => verdict.allowed).map(([claim]) => claim);
    const refused = outcomes.filter(([, { verdict }]) => !verdict.allowed);
    const waits = refused.map(([claim, outcome]) => refuseOrKeep(claim, outcome, soonMs));
    if (ready.length === 0) await pause(waits);
    return ready.filter((claim) => waiters.has(claim));
  }

  function approve(claim: Claim, { verdict }: Outcome, reservationId: string): boolean {
    const waiter = waiters.get(claim);
    waiter?.answer(verdict, reservationId);
    return waiter !== undefined;
  }

  async function attemptFor(ready: readonly Claim[]): Promise<void> {
    const { mode, size } = planRound(shared(ready).budget, context.defaultPacing, standing, ready.length);
    const claims = ready.slice(0, size);
    const began = clock.now();
    const { budget, deadline } = shared(claims);
    const result = await attempt(context, { budget, deadline, claims, mode, approve });
    track(result.released);
    standing = result.standing;
    const soonMs = (5 + clock.now() - began) * (Math.min(result.rank ?? 0, 3) + chance.random()) * 0.5;
    const { barrier } = result;
    // Slow rivals can each take the other's lock for a lasting one, so a peer's lock is believed only the second time.
    const refusals = barrier
      ? [...waiters].map(([claim, { metLock }]): [Claim, Outcome] => [
          claim,
          metLock ? barrier : { ...barrier, retry: "soon" },
        ])
      : [...result.refusals];
    const waits = refusals.map(([claim, outcome]) => refuseOrKeep(claim, outcome, soonMs));
    mustLook = refusals.length > 0 || (waiters.size > 0 && standing?.room === 0);
    if (waiters.size > 0) await Promise.all([waitAtMost(clock, 100, result.released), pause(waits)]);
  }

  async function run(): Promise<void> {
    running = true;
    for (let [first] = waiters.keys(); first; [first] = waiters.keys()) {
      const { budget } = first;
      // Claims from before and after an edit of the budget are not judged together.
      const claims = [...waiters.keys()].filter((claim) => claim.budget.generation === budget.generation);
      try {
        const ready = mustLook ? await lookFor(claims) : claims;
        if (ready.length > 0) await attemptFor(ready);
      } catch (error) {
        const verdict = uncheckable(budget, error);
        for (const claim of claims) waiters.get(claim)?.answer(verdict);
      }
      rounds++;
    }
    running = false;
  }

  function join(claim: Claim): Promise<Answer> {
    const { signal } = claim.deadline;
    return new Promise((resolve) => {
      const roundsBefore = rounds;
      const expire = (): void => {
        // Peers and probes get only part of the time, so a round that never ends is waiting for the API server.
        const error =
          rounds - roundsBefore > 1
            ? new Trouble("Overloaded", `${waiters.size} requests wait for it. It lifts with a later try.`)
            : new Trouble("ApiUnavailable", "the API server did not answer in time");
        waiter.answer(waiter.last ?? uncheckable(claim.budget, error));
      };
      const waiter: Waiter = {
        last: undefined,
        metLock: false,
        answer(verdict, reservationId) {
          waiters.delete(claim);
          signal.removeEventListener("abort", expire);
          resolve({ verdict, reservationId, metLock: waiter.metLock });
        },
      };
      if (signal.aborted) return expire();
      waiters.set(claim, waiter);
      signal.addEventListener("abort", expire);
      void claim.confirmed?.then((isRight) => isRight || waiter.answer(WRONG_GUESS));
      if (!running) track(run());
    });
  }

  return { join, isIdle: () => !running };
}
