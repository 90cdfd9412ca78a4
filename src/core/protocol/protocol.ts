/**
 * The whole safety argument is in this folder, in counting/ and in leases/. These are its invariants, and where
 * each is kept. Search for `assertInvariant(N` to see where one is also checked at run time.
 *
 *  1. Reserve first, count second: attempt.ts, and responder.ts for a peer's attempt.
 *  2. Every approval is visible: nomination.ts and uncounted.ts are the only ways for a covered pod to go. The one
 *     exception is in guard/guard.ts: a pod that may not be refused, and whose approvals keep coming to nothing.
 *  3. A reservation ends only when it is withdrawn or can no longer matter: attempt.ts and leases/sweeper.ts.
 *  4. Doubt never makes room: an error in an attempt is a refusal, a silent peer is a row with no healthy pod
 *     (fleet.ts, topology.ts), and an unreadable Lease answers nobody (leases/record-cache.ts).
 *  5. No two clocks are compared: count.ts, and the ages in leases/record-cache.ts.
 *  6. No count behind an approval is more than 10 s old: count.ts dates it, and attempt.ts and repeats.ts
 *     check the date.
 *  7. Every wait has a deadline, and a refusal leaves nothing behind: every call here takes a Deadline, and
 *     attempt.ts withdraws what it does not approve.
 *  8. A pod that no budget covers waits on no peer and no Lease: it never becomes a candidate, and uncounted.ts
 *     returns before its write.
 *  9. A replica can be killed at any moment: an approval follows its stored reservation. See uncounted.ts.
 * 10. Older peers stay safe: the locks in attempt.ts, locks.ts and responder.ts, and duplicate-peers.ts.
 * 11. One budget's trouble is its own: an attempt is for its pods' own budgets, each namespace has its own record,
 *     and counting/namespaces.ts reads another only with its consent.
 *
 * Nothing here decides who tries, or when. That is left to scheduling/, which holds only `Attempts`.
 */

import type { Deadline } from "../../support/time/deadline.js";
import { areSameBudgets } from "../budget/budget.js";
import { assertInvariant } from "../budget/invariant.js";
import { matches } from "../budget/selector.js";
import type { Verdict } from "../budget/verdict.js";
import type { Cache } from "../counting/cache.js";
import { Attempt, type AttemptOptions } from "./attempt.js";
import { type AttemptTerms, type PlanOptions, planAttempt } from "./attempt-plan.js";
import type { Candidate, Disruption } from "./candidate.js";
import { Nomination } from "./nomination.js";
import { Repeats } from "./repeats.js";
import { reserveUncounted, type UncountedDisruption } from "./uncounted.js";

export interface ProtocolOptions extends Omit<AttemptOptions, "repeats">, PlanOptions {
  readonly cache: Cache;
  readonly onError: (message: string) => void;
}

/** Whatever makes attempts, in any order and at any time, can cause no wrong approval. */
export interface Attempts {
  /** Reserves the candidates, which must all be under the same versions of the same budgets. */
  reserve(candidates: readonly Candidate[], deadline: Deadline, terms?: AttemptTerms): Promise<Attempt>;
}

/** Makes attempts for the candidate. Resolves only if it gives up. */
export type Schedule = (candidate: Candidate) => Promise<Verdict>;

export class Protocol implements Attempts {
  private readonly options: ProtocolOptions & { readonly repeats: Repeats };
  private readonly nominations = new WeakMap<Candidate, Nomination>();

  constructor(options: ProtocolOptions) {
    this.options = { ...options, repeats: new Repeats(options) };
  }

  /** Resolves to the approval, or to the refusal that `schedule` gives up with. */
  async admit(disruption: Disruption, schedule: Schedule): Promise<Verdict> {
    const { pod, budgets, deadline } = disruption;
    assertInvariant(7, Number.isFinite(deadline.remaining()), "a request would wait with no deadline");
    const isCovered = budgets.every(
      ({ namespace, selector }) => pod.namespace === namespace && matches(selector, pod.labels),
    );
    assertInvariant(8, isCovered, "a pod would wait for a budget that does not cover it");

    const { repeats } = this.options;
    const nomination = new Nomination(this.options, disruption);
    const earlier = repeats.find(disruption);
    if (earlier) await repeats.approveAgain(nomination, earlier);
    if (nomination.isAnswered()) return await nomination.verdict;

    this.nominations.set(nomination.candidate, nomination);
    const refusal = schedule(nomination.candidate).then((verdict) => {
      assertInvariant(1, !verdict.allowed, "a pod would go outside an attempt");
      return verdict;
    });
    try {
      return await Promise.race([nomination.verdict, refusal]);
    } finally {
      nomination.close();
    }
  }

  async reserve(candidates: readonly Candidate[], deadline: Deadline, terms: AttemptTerms = {}): Promise<Attempt> {
    const budgets = candidates[0]?.budgets;
    const areAlike = budgets && candidates.every((candidate) => areSameBudgets(candidate.budgets, budgets));
    assertInvariant(11, areAlike, "an attempt needs candidates of the same budgets");

    const nominations = candidates.map((candidate) => {
      const nomination = this.nominations.get(candidate);
      assertInvariant(7, nomination, "a pod that nobody asked about would be left reserved");
      return nomination;
    });
    return await Attempt.reserve(this.options, planAttempt(this.options, budgets, nominations, terms), deadline);
  }

  reserveUncounted(disruption: UncountedDisruption, deadline: Deadline): Promise<void> {
    return reserveUncounted(this.options, disruption, deadline);
  }
}
