/**
 * The whole safety argument is in this folder and in leases/. These are its invariants, and where each is kept.
 *
 *  1. Reserve first, count second: attempt.ts.
 *  2. Every approval is visible: attempt.ts, repeats.ts and uncounted.ts are the only ways for a covered pod to go.
 *  3. A reservation ends only when it is withdrawn or can no longer matter: attempt.ts and leases/sweeper.ts.
 *  4. Doubt never makes room: an error in an attempt is a refusal, a silent peer is a row with no healthy pod
 *     (fleet.ts, topology.ts), and an unreadable Lease answers nobody (leases/record-cache.ts).
 *  5. No two clocks are compared: count.ts, and the ages in leases/record-cache.ts.
 *  6. No count behind an approval is more than 10 s old: count.ts dates it, and attempt.ts checks the date.
 *  7. Every wait has a deadline, and a refusal leaves nothing behind: every call here takes a Deadline, and
 *     attempt.ts withdraws what it does not approve.
 *  8. A pod that no budget covers waits on no peer and no Lease: it never becomes a candidate, and uncounted.ts
 *     returns before its write.
 *  9. A replica can be killed at any moment: an approval follows its stored reservation. See uncounted.ts.
 * 10. Older peers stay safe: the locks in attempt.ts and responder.ts, and duplicate-peers.ts.
 *
 * Nothing here decides who tries, or when. That is left to scheduling/, which holds only `Attempts`.
 */

import type { Deadline } from "../../support/time/deadline.js";
import { assess } from "../budget/assessment.js";
import { type Budget, isSameBudget, titleOf } from "../budget/budget.js";
import { judge } from "../budget/judge.js";
import type { Pod } from "../budget/pod.js";
import type { Verdict } from "../budget/verdict.js";
import type { Cache } from "../counting/cache.js";
import { type Attempt, type AttemptOptions, reserve } from "./attempt.js";
import { type Candidate, type Disruption, type Nomination, nominate } from "./candidate.js";
import { countFleet } from "./count.js";
import { type Round, uncheckable } from "./decide.js";
import { localConflict } from "./obstacles.js";
import { probeRefusal } from "./probe.js";
import { createRepeats } from "./repeats.js";
import { viewFor } from "./responder.js";
import { reserveUncounted, type UncountedDisruption } from "./uncounted.js";

export interface ProtocolOptions extends Omit<AttemptOptions, "repeats"> {
  readonly cache: Cache;
  readonly onError: (message: string) => void;
}

export interface ReadOnlyRound extends Round {
  /** The pod that the lock in `conflict` was taken for, which that lock does not stop. */
  readonly lockedFor?: string | undefined;
}

/** Whatever calls these, in any order and at any time, can cause no wrong approval. */
export interface Attempts {
  /** Reserves the candidates, which must all be under one version of one budget. */
  reserve(candidates: readonly Candidate[], deadline: Deadline): Promise<Attempt>;
  /**
   * Judges each pod on its own, and writes nothing anywhere. It never rejects, and what it allows is not
   * approved. If `optimistic`, it may find too much room, and spares the calls that could only show less.
   */
  countReadOnly(budget: Budget, pods: readonly Pod[], optimistic: boolean, deadline: Deadline): Promise<ReadOnlyRound>;
  probeRefusal(budget: Budget, pod: Pod, deadline: Deadline): Promise<Verdict | undefined>;
}

export interface Protocol extends Attempts {
  /** Resolves to the approval, or to the refusal that `schedule` gives up with. */
  admit(disruption: Disruption, schedule: (candidate: Candidate) => Promise<Verdict>): Promise<Verdict>;
  reserveUncounted(disruption: UncountedDisruption, deadline: Deadline): Promise<void>;
}

export function createProtocol(options: ProtocolOptions): Protocol {
  const { table, fleet } = options;
  const repeats = createRepeats(options);
  const nominations = new WeakMap<Candidate, Nomination>();

  return {
    async admit(disruption, schedule) {
      const nomination = nominate(options, disruption);
      const mayRepeat = repeats.isRecent(disruption) && (await nomination.isCurrent(disruption.deadline));
      const repeat = mayRepeat && (await repeats.approve(disruption));
      if (repeat) return repeat;
      nominations.set(nomination.candidate, nomination);
      const refusal = schedule(nomination.candidate).then((verdict) => {
        if (verdict.allowed) throw new Error(`${titleOf(disruption.budget)} allowed a pod outside an attempt`);
        return verdict;
      });
      return await Promise.race([nomination.approval, refusal]).finally(nomination.close);
    },
    async reserve(candidates, deadline) {
      const budget = candidates[0]?.budget;
      const known = candidates.flatMap((candidate) => nominations.get(candidate) ?? []);
      if (
        !budget ||
        known.length < candidates.length ||
        !candidates.every((other) => isSameBudget(other.budget, budget))
      ) {
        throw new Error("an attempt needs candidates of one budget");
      }
      return await reserve({ ...options, repeats }, budget, known, deadline);
    },
    async countReadOnly(budget, pods, optimistic, deadline) {
      try {
        // A lock means that a pod has just gone somewhere, so what the peers last said is known to be old.
        const query = { ...budget, isOptimistic: optimistic && !table.peek(budget).lock };
        const reservations = viewFor(table, query, deadline);
        const survey = (): ReturnType<typeof fleet.survey> => fleet.survey(query, undefined, deadline);
        const count = await countFleet(options, { budget, pods, reservations, survey, deadline });
        const view = await reservations;
        const verdicts = pods.map((pod) => judge(budget, count.rows, count.local.subject(pod)));
        const conflict = view.lock && localConflict(fleet, view);
        return { verdicts, count, assessment: assess(budget, count.rows), conflict, lockedFor: view.lock?.uid };
      } catch (error) {
        return { verdicts: pods.map(() => uncheckable(budget, error)) };
      }
    },
    probeRefusal: (budget, pod, deadline) => probeRefusal(options, budget, pod, deadline),
    reserveUncounted: (disruption, deadline) => reserveUncounted(options, disruption, deadline),
  };
}
