/**
 * The safety argument starts here. The manual's page on contributing lists its files. These are its invariants, and
 * `assertInvariant` checks each by its number at run time.
 *
 *  1. Reserve first, count second. Take any set of approved disruptions, in any clusters. Each was stored in its own
 *     cluster's table before its count began, and a cluster answers a count from its table as it then stands. So the one
 *     that reserved last saw all the others, and found that the budget holds with all of them gone. A reservation that
 *     is later withdrawn only made some count too low, which can cost another request its approval and never grant one.
 *  2. Every approval is visible: a covered pod that goes without a count is reserved too, in uncounted.ts.
 *  3. A reservation ends only when its own attempt withdraws it, or when it can no longer matter, in leases/expiry.ts.
 *  4. Doubt never makes room: an error is a refusal, and a silent peer is a row with no healthy pod.
 *  5. No two clocks are compared.
 *  6. No count behind an approval is more than 10 s old.
 *  7. Every wait has a deadline, and a refusal leaves nothing behind.
 *  8. A pod that no budget covers waits on no peer and no Lease.
 *  9. A replica can be killed at any moment: an approval follows its stored reservation.
 * 10. The Go original stays safe. It reserves nothing, but locks our table before it counts: either its lock stops our
 *     write, or its count sees that write. A surplus may go past its lock, because it is never told of one.
 * 11. One budget's trouble is its own: an attempt is only for its pods' own budgets.
 *
 * Among our own guards the argument needs no lock, and locks only pace Serial budgets.
 */

import { reach } from "../../support/telemetry/rare-branches.js";
import type { Deadline } from "../../support/time/deadline.js";
import { MAX_VIEW_AGE_MS } from "../cache/watch-caches.js";
import { LOCK_MS } from "../leases/entries.js";
import type { ActiveLock, Grant } from "../leases/table.js";
import { notItsTurn, OUTDATED, tooLate, tooOld, uncheckable } from "../messages/refusals.js";
import type { Budget } from "../model/budget.js";
import type { Pod } from "../model/pod.js";
import { reservationFor } from "../model/reservation.js";
import { newId } from "../model/runtime.js";
import { matches } from "../model/selector.js";
import { assertInvariant, type Refusal } from "../model/verdict.js";
import { type Approval, approve } from "./approval.js";
import { type BudgetResult, countFleet, decide, type FleetCount, verdictOf } from "./decide.js";
import { areAlike, type Disruption, type ProtocolContext } from "./disruption.js";
import { Locks, localConflict, peerConflict } from "./locks.js";
import { probeRefusal } from "./probe.js";

/** Pods that are reserved by one write. */
export interface Batch {
  readonly disruptions: readonly [Disruption, ...Disruption[]];
  /** The names of its entries begin with this, so that concurrent attempts can tell which is the older. */
  readonly ticket: string;
  /** It is to take no lock and heed none, and may then approve only a surplus. */
  readonly surplusOnly: boolean;
}

/** These can only delay or refuse a pod. So whatever decides who tries, and when, can cause no wrong approval. */
export interface AttemptHooks {
  /** Resolves to true if the pods are to stay reserved, and be counted again. */
  countAgain(results: readonly BudgetResult[], tookMs: number): Promise<boolean>;
  /** The last question about a pod that may go. If the answer is true, the pod is approved. */
  takeTurn(disruption: Disruption, results: readonly BudgetResult[]): boolean;
}

export interface Outcome {
  /** One for each disruption. */
  readonly verdicts: readonly (Approval | Refusal)[];
  /** One for each budget, or only the one that ended the count early. */
  readonly results: readonly BudgetResult[];
  /** How long it took to ask the probes and to save the members, if there was room. */
  readonly confirmMs: number | undefined;
  /** Resolves when what was refused has been withdrawn. */
  readonly withdrawn: Promise<unknown>;
}

/** Reserves some pods, counts the fleet under each of their budgets, and approves or withdraws each. It never rejects. */
export async function attempt(
  context: ProtocolContext,
  { disruptions, ticket, surplusOnly }: Batch,
  hooks: AttemptHooks,
  deadline: Deadline,
): Promise<Outcome> {
  const { table, clock } = context;
  const locks = new Locks(context, disruptions, ticket, surplusOnly);
  const [budget] = locks.budgets;
  const reservations = disruptions.map((each) => reservationFor(ticket + newId(context), each.pod, each));
  const assertReserved = (invariant: number, otherwise: string): void =>
    assertInvariant(
      invariant,
      reservations.every(({ id }) => table.isVisible(budget.namespace, id)),
      otherwise,
    );

  let grant: Grant | undefined;
  let results: readonly BudgetResult[];
  let confirmMs: number | undefined;
  let verdicts: (Approval | Refusal)[];
  let reservedAt = clock.now();
  try {
    assertOneBatch(disruptions, deadline);
    const isEnforced = disruptions.some((each) => each.isEnforced);
    const addition = { reservations, lock: locks.of(budget), ignoresLock: locks.surplusOnly, isEnforced };
    grant = await table.reserve(budget, addition, deadline);
    reservedAt = clock.now();
    if (grant.granted) assertReserved(1, "a count would begin before its pods are reserved");

    let began: number;
    do {
      began = clock.now();
      results = await countAndJudge(context, disruptions, locks, grant, deadline);
    } while (await hooks.countAgain(results, clock.now() - began));

    const passing = disruptions.filter((_, index) => verdictOf(results, index).allowed);
    if (passing.length > 0) {
      began = clock.now();
      results = await confirm(context, disruptions, passing, results, deadline);
      confirmMs = clock.now() - began;
      assertInvariant(1, results.length === locks.budgets.length, "a pod would go without a count under each budget");
      assertReserved(2, "the pod would go without a reservation");
    }

    // Invariant 6, with no await between it and the approval. An attempt that has outlived its lock has lost its pacing.
    const countedAsOf = Math.min(...results.map(({ count }) => count?.asOf ?? Number.NEGATIVE_INFINITY));
    const lastsUntil = reservedAt + (locks.of(budget) ? LOCK_MS : MAX_VIEW_AGE_MS);
    const isTooOld = clock.now() > Math.min(countedAsOf + MAX_VIEW_AGE_MS, lastsUntil);
    verdicts = disruptions.map((disruption, index) => {
      const verdict = verdictOf(results, index);
      if (!verdict.allowed) return verdict;
      if (isTooOld) reach("a count grows too old before its approval");
      if (isTooOld) return tooOld(budget);
      if (disruption.deadline.signal.aborted) return tooLate(budget);
      return hooks.takeTurn(disruption, results) ? approve(verdict) : notItsTurn(budget);
    });
  } catch (error) {
    const refusal = uncheckable(budget, error);
    verdicts = disruptions.map(() => refusal);
    results = [{ budget, verdicts }];
  }

  // Only what this attempt wrote is ever withdrawn (invariants 3 and 7). A write that failed may still have landed.
  const ids = reservations.filter((_, index) => !verdicts[index]?.allowed).map(({ id }) => id);
  for (const { id } of reservations) {
    if (!ids.includes(id)) table.markDecided(id);
  }
  const isPaced = verdicts.some(({ reason }) => reason === "WithinBudget");
  if (isPaced) locks.keep(clock.now() - reservedAt);
  else ids.push(...locks.ids());
  const withdrawing = grant?.granted !== false && ids.length > 0 && table.withdraw(budget.namespace, ids);
  return { verdicts, results, confirmMs, withdrawn: Promise.all([withdrawing, isPaced || locks.unlockPeers()]) };
}

function assertOneBatch([first, ...others]: Batch["disruptions"], deadline: Deadline): void {
  assertInvariant(7, Number.isFinite(deadline.remaining()), "a request would wait with no deadline");
  const covers = ({ namespace, selector }: Budget): boolean =>
    [first, ...others].every(({ pod }) => pod.namespace === namespace && matches(selector, pod.labels));
  assertInvariant(8, first.budgets.every(covers), "a pod would wait for a budget that does not cover it");
  const areAllAlike = others.every((other) => areAlike(first, other));
  assertInvariant(11, areAllAlike, "an attempt would be for pods under different budgets");
}

/** A failure under one budget, or a lock, refuses all the pods. */
async function countAndJudge(
  context: ProtocolContext,
  disruptions: Batch["disruptions"],
  locks: Locks,
  { granted, view }: Grant,
  deadline: Deadline,
): Promise<BudgetResult[]> {
  const { fleet } = context;
  const [first] = locks.budgets;
  const pods = disruptions.map(({ pod }) => pod);
  const refuseAll = (budget: Budget, refusal: Refusal, more?: Partial<BudgetResult>): BudgetResult[] => [
    { budget, verdicts: pods.map(() => refusal), ...more },
  ];
  const lockedHere = (budget: Budget, lock: ActiveLock): BudgetResult[] => {
    const conflict = localConflict(fleet, budget, lock);
    return refuseAll(budget, conflict.refusal, { conflict });
  };

  if (!granted) return view.lock ? lockedHere(first, view.lock) : refuseAll(first, OUTDATED);
  locks.takeOver(view.lock);
  // No peer is locked for a pod that was only the cache's guess.
  if (!(await areCurrent(disruptions, deadline)).includes(true)) return refuseAll(first, OUTDATED);
  const later = await lockOnLaterBudget(context, locks, pods, deadline);
  if (later) return lockedHere(later.budget, later.lock);

  const countUnder = (budget: Budget): Promise<FleetCount | Refusal> =>
    countFleet(context, budget, pods, view, (query) => locks.survey(budget, query, deadline), deadline).catch((error) =>
      uncheckable(budget, error),
    );
  // Counts that take no lock need no order.
  const begun = locks.budgets.map((budget) => (locks.of(budget) ? undefined : countUnder(budget)));
  const counts: FleetCount[] = [];
  for (const [index, budget] of locks.budgets.entries()) {
    const count = await (begun[index] ?? countUnder(budget));
    if ("reason" in count) return refuseAll(budget, count);
    if (count.lockElsewhere && !locks.surplusOnly) return lockedHere(budget, count.lockElsewhere);
    const conflict = peerConflict(fleet, budget, count.replies);
    if (conflict) return refuseAll(budget, conflict.refusal, { conflict, count });
    counts.push(count);
  }
  return decide(counts, disruptions, locks.surplusOnly);
}

/**
 * The write that reserved the pods met only the first budget's lock, and the Go original may hold another's
 * (invariant 10). A Serial budget's lock is taken here. A Parallel budget's only has to be free.
 */
async function lockOnLaterBudget(
  { table }: ProtocolContext,
  locks: Locks,
  pods: readonly Pod[],
  deadline: Deadline,
): Promise<{ budget: Budget; lock: ActiveLock } | undefined> {
  if (locks.surplusOnly) return undefined;
  for (const budget of locks.budgets.slice(1)) {
    const own = locks.of(budget);
    const grant = own && (await table.lock(budget, own, deadline));
    const { lock } = grant?.view ?? (await table.read(budget, deadline));
    if (grant?.granted || !lock || pods.every(({ uid }) => uid === lock.uid)) continue;
    reach("a later budget's lock is held");
    return { budget, lock };
  }
  return undefined;
}

/** An approval needs more than room: each probe's consent, a saved member, and a pod and budgets that are unchanged. */
async function confirm(
  context: ProtocolContext,
  disruptions: readonly Disruption[],
  passing: readonly Disruption[],
  results: readonly BudgetResult[],
  deadline: Deadline,
): Promise<BudgetResult[]> {
  const objections = await Promise.all(
    results.map(async ({ budget, verdicts, count }) => {
      const stayExpected = passing.filter((each) => verdicts[disruptions.indexOf(each)]?.reason === "WithinBudget");
      const pods = stayExpected.map(({ pod }) => pod);
      const [objection] = await Promise.all([
        // A budget with a probe is Serial and has no surplus, so it allows one pod at most.
        passing[0] && probeRefusal(context, budget, passing[0].pod, deadline),
        count && context.cluster.saveMembers(count.own, pods, !budget.sizeOptional, deadline),
      ]);
      return objection;
    }),
  );
  const unchanged = objections.some(Boolean) ? undefined : await areCurrent(disruptions, deadline);
  if (unchanged?.includes(false)) reach("a pod or its budget changes after room was found");
  return results.map((result, at) => {
    const { budget, count } = result;
    const objection = objections[at];
    if (objection) return { budget, count, verdicts: disruptions.map(() => objection) };
    return {
      ...result,
      verdicts: result.verdicts.map((each, index) => (unchanged?.[index] === false ? OUTDATED : each)),
    };
  });
}

function areCurrent(disruptions: readonly Disruption[], deadline: Deadline): Promise<boolean[]> {
  return Promise.all(disruptions.map(({ changes }) => changes.isCurrent(deadline)));
}
