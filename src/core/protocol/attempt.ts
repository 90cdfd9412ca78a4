import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { Budget } from "../budget/budget.js";
import { assertInvariant } from "../budget/invariant.js";
import type { Pod } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import type { Scope } from "../budget/selector.js";
import type { Verdict } from "../budget/verdict.js";
import { MAX_VIEW_AGE_MS } from "../cache/mirrors.js";
import type { Cache } from "../counting/cache.js";
import { LOCK_MS, SETTLE_MS } from "../leases/entries.js";
import type { Grant, LeaseTable } from "../leases/table.js";
import type { View } from "../leases/view.js";
import type { AttemptPlan, Claim, Nominee } from "./attempt-plan.js";
import type { Candidate } from "./candidate.js";
import { countFleet, type FleetCount, isTooOld } from "./count.js";
import { decide, type Round, type Rounds, verdictOf } from "./decide.js";
import type { Fleet } from "./fleet.js";
import { conflictElsewhere, type LockConflict, localConflict, lockRefusal, peerConflict } from "./lock-conflict.js";
import { Locks } from "./locks.js";
import type { AskProbe, FreshReply } from "./ports.js";
import { probeRefusal } from "./probe.js";
import { OUTDATED, tooOld, uncheckable } from "./refusals.js";
import type { Repeats } from "./repeats.js";

export interface AttemptOptions {
  readonly table: LeaseTable;
  readonly cache: Pick<Cache, "select" | "selectElsewhere">;
  readonly fleet: Fleet;
  readonly repeats: Repeats;
  readonly askProbe: AskProbe;
  readonly clock: Clock;
}

export interface Finished {
  /** Set if the count had grown too old, so that none of the pods was approved. */
  readonly late: Verdict | undefined;
  /** Resolves when the withdrawals are stored. */
  readonly released: Promise<unknown>;
}

/** A write that failed may still have landed. */
type Write = Grant | { readonly error: unknown };

/**
 * One write that reserves some pods, and the counts that follow it under each of their budgets.
 *
 * Reserve first, count second (invariant 1). Take any set of approved disruptions, in any clusters. Each was
 * stored in its own cluster's table before its count began, and a cluster answers a count from its table
 * as it then stands. So the one that reserved last saw all the others, and found that the budget holds with
 * all of them gone. A reservation that is later withdrawn only made some count too low, which can cost
 * another request its approval and can never grant one.
 *
 * The argument needs no lock. Locks pace Serial budgets, and they keep out x-pdb, which reserves nothing
 * but locks our table before it counts: either its lock stops our write, or its count sees that write. A surplus
 * may go past such a lock, because x-pdb is never told of one, and so cannot have counted on it.
 */
export class Attempt {
  private readonly options: AttemptOptions;
  private readonly plan: AttemptPlan;
  private readonly pods: readonly Pod[];
  private readonly write: Write;
  private readonly deadline: Deadline;
  private readonly reservedAt: number;
  private readonly locks: Locks;
  /** The first of its budgets, which a failure that is no budget's own is reported under. */
  private readonly budget: Budget;
  private lastRounds: Rounds<FreshReply> | undefined;
  private isFinished = false;

  /** There is no other way to get an attempt, so nothing can be counted before its write has ended. */
  static async reserve(options: AttemptOptions, plan: AttemptPlan, deadline: Deadline): Promise<Attempt> {
    const [{ budget, lock }] = plan.claims;
    const addition = {
      reservations: plan.nominees.map(({ reservation }) => reservation),
      lock,
      ignoresLock: plan.surplusOnly,
      isEnforced: plan.nominees.some(({ nomination }) => nomination.candidate.isEnforced),
    };
    const write = await options.table.reserve(budget, addition, deadline).catch((error) => ({ error }));
    return new Attempt(options, plan, write, deadline);
  }

  private constructor(options: AttemptOptions, plan: AttemptPlan, write: Write, deadline: Deadline) {
    this.options = options;
    this.plan = plan;
    this.pods = plan.nominees.map(({ nomination }) => nomination.candidate.pod);
    this.write = write;
    this.deadline = deadline;
    this.reservedAt = options.clock.now();
    this.budget = plan.claims[0].budget;
    this.locks = new Locks(options, plan, "view" in write ? write.view : undefined);
  }

  /** The name under which it locks the peers, if it does. */
  get holder(): string | undefined {
    return this.locks.holder;
  }

  /** Counts the fleet and judges the pods. It never rejects, and may be called again while the pods stay reserved. */
  async count(): Promise<Rounds<FreshReply>> {
    this.lastRounds = undefined;
    try {
      this.lastRounds = await this.countAndDecide();
    } catch (error) {
      this.lastRounds = [this.refuseAll(this.budget, uncheckable(this.budget, error))];
    }
    return this.lastRounds;
  }

  /** Approves the pods that the last count allowed and that `isWanted` accepts, and withdraws the others. */
  finish(isWanted: (candidate: Candidate) => boolean): Finished {
    assertInvariant(3, !this.isFinished, "an attempt would withdraw what it has approved");
    this.isFinished = true;
    const now = this.options.clock.now();
    const late = this.lateness(now);

    if (late) reach("a count grows too old before its approval");
    const withdrawn: string[] = [];
    let keepsLocks = false;
    for (const [index, nominee] of this.plan.nominees.entries()) {
      const verdict = late ?? (this.lastRounds && verdictOf(this.lastRounds, index));
      if (verdict?.allowed && isWanted(nominee.nomination.candidate) && this.approve(nominee, verdict, now)) {
        keepsLocks ||= this.locksThatPace(verdict).length > 0;
      } else {
        withdrawn.push(nominee.reservation.id);
      }
    }

    const lockIds = this.plan.claims.flatMap(({ lock }) => lock?.id ?? []);
    if (keepsLocks) for (const id of lockIds) this.options.table.settle(id);
    else withdrawn.push(...lockIds);
    return { late, released: Promise.all([this.withdraw(withdrawn), keepsLocks || this.locks.unlockPeers()]) };
  }

  private async countAndDecide(): Promise<Rounds<FreshReply>> {
    const { claims, surplusOnly } = this.plan;
    if ("error" in this.write) throw this.write.error;

    const { granted, view } = this.write;
    const ownConflict = granted ? undefined : localConflict(this.options.fleet.ownLabel, view);
    if (ownConflict) return [this.refuseAllForLock(this.budget, ownConflict)];
    if (view.lock && !surplusOnly) reach("a pod meets its own lock");
    this.assertReserved();

    // No peer is locked for a pod that was only the cache's guess.
    const areCurrent = await this.areCurrent();
    if (!areCurrent.includes(true)) return [this.refuseAll(this.budget, OUTDATED)];
    const later = await this.locks.takeHere(this.deadline);
    if (later) return [this.refuseAllForLock(later.budget, later.conflict)];

    // Counts that take no lock need no order.
    const begun = claims.map((claim) => (claim.lock ? undefined : this.countUnder(claim, view)));
    const counts: FleetCount<FreshReply>[] = [];
    for (const [index, claim] of claims.entries()) {
      const outcome = await (begun[index] ?? this.countUnder(claim, view));
      if ("verdicts" in outcome) return [outcome];
      counts.push(outcome);
    }
    return await this.confirm(decide(counts, this.pods, surplusOnly));
  }

  /** Resolves to a refusal of all the pods if the count fails, or meets a lock. */
  private async countUnder(claim: Claim, reservations: View): Promise<FleetCount<FreshReply> | Round<FreshReply>> {
    const { table, fleet } = this.options;
    const { pods, deadline } = this;
    const { budget } = claim;
    const survey = (): Promise<FreshReply[]> => this.locks.survey(claim, deadline);
    const readElsewhere = (scope: Scope): Promise<View> => table.read(scope, deadline);
    try {
      const count = await countFleet(this.options, { budget, pods, reservations, readElsewhere, survey, deadline });
      const here = this.plan.surplusOnly ? undefined : conflictElsewhere(fleet.ownLabel, count.elsewhere);
      if (here) return this.refuseAllForLock(budget, here);
      const conflict = peerConflict(fleet, count.replies);
      if (conflict) return { ...this.refuseAllForLock(budget, conflict), count };
      return count;
    } catch (error) {
      return this.refuseAll(budget, uncheckable(budget, error));
    }
  }

  private assertReserved(): void {
    const areVisible = this.plan.nominees.every(({ reservation }) =>
      this.options.table.isVisible(this.budget.namespace, reservation.id),
    );
    assertInvariant(1, areVisible, "a count would begin before its pods are reserved");
  }

  private areCurrent(): Promise<boolean[]> {
    return Promise.all(this.plan.nominees.map(({ nomination }) => nomination.isCurrent(this.deadline)));
  }

  /** An approval needs more than room: each probe's consent, a memory of the pod, and a pod and budgets that still stand. */
  private async confirm(rounds: Rounds<FreshReply>): Promise<Rounds<FreshReply>> {
    const { clock } = this.options;
    const passing = this.pods.filter((_, index) => verdictOf(rounds, index)?.allowed);
    // A budget with a probe is Serial and has no surplus, so it allows one pod at most.
    const [first] = passing;
    if (!first) return rounds;

    const began = clock.now();
    const objections = await Promise.all(
      rounds.map(async ({ budget, verdicts, count }) => {
        const leavingPlaces = passing.filter((pod) => verdicts[this.pods.indexOf(pod)]?.reason === "WithinBudget");
        const [objection] = await Promise.all([
          probeRefusal(this.options, budget, first, this.deadline),
          count?.selection.remember(leavingPlaces, this.deadline),
        ]);
        return objection;
      }),
    );
    const probeMs = clock.now() - began;
    const areCurrent = objections.some(Boolean) ? this.pods.map(() => true) : await this.areCurrent();
    if (areCurrent.includes(false)) reach("a pod or its budget changes after room was found");
    return rounds.map((round, at) => {
      const objection = objections[at];
      if (objection) return { ...this.refuseAll(round.budget, objection), count: round.count, probeMs };
      const verdicts = round.verdicts.map((verdict, index) => (areCurrent[index] ? verdict : OUTDATED));
      return { ...round, verdicts, probeMs };
    });
  }

  private refuseAll(budget: Budget, refusal: Verdict): Round<FreshReply> {
    return { budget, verdicts: this.pods.map(() => refusal) };
  }

  private refuseAllForLock(budget: Budget, conflict: LockConflict): Round<FreshReply> {
    return { ...this.refuseAll(budget, lockRefusal(budget, conflict)), conflict };
  }

  /** The date of the oldest of the last counts. */
  private countedAsOf(): number {
    const dates = this.lastRounds?.map(({ count }) => count?.asOf ?? Number.NEGATIVE_INFINITY);
    return dates ? Math.min(...dates) : Number.NEGATIVE_INFINITY;
  }

  /** Invariant 6 is checked at the moment of approval. An attempt that has outlived its lock has lost its pacing. */
  private lateness(now: number): Verdict | undefined {
    const rounds = this.lastRounds;
    if (!rounds || !this.pods.some((_, index) => verdictOf(rounds, index)?.allowed)) return undefined;
    const hasTakenTooLong = now - this.reservedAt > (this.holder ? LOCK_MS : MAX_VIEW_AGE_MS);
    return isTooOld(this.countedAsOf(), now) || hasTakenTooLong ? tooOld(this.budget) : undefined;
  }

  /** Returns false if the request can no longer be approved. */
  private approve({ nomination, reservation }: Nominee, verdict: Verdict, now: number): boolean {
    const { table, repeats } = this.options;
    const isUnderAll = this.lastRounds?.length === this.plan.claims.length;
    assertInvariant(1, isUnderAll, "a pod would go without a count under each of its budgets");
    const grounds = { reservationId: reservation.id, countedAsOf: this.countedAsOf() };
    if (!nomination.approve(verdict, grounds, now)) return false;

    table.settle(reservation.id);
    const approval = { ...grounds, at: now, locks: this.locksThatPace(verdict) };
    repeats.note(nomination.candidate, approval);
    // The pause before the next pod runs from the approval, and a slow attempt has used up part of its lock.
    const isSlow = approval.locks.length > 0 && now - this.reservedAt > SETTLE_MS;
    if (isSlow) void repeats.restartLocks(nomination.candidate, approval);
    return true;
  }

  private locksThatPace(approval: Verdict): Claim[] {
    if (approval.reason === "Surplus") return [];
    return this.plan.claims.flatMap(({ budget, lock }) =>
      lock ? { budget, lock: { ...lock, holder: this.holder ?? lock.holder } } : [],
    );
  }

  /** Only what this attempt wrote is ever withdrawn (invariants 3 and 7). */
  private async withdraw(ids: readonly string[]): Promise<void> {
    const mayHaveWritten = "error" in this.write || this.write.granted;
    if (mayHaveWritten && ids.length > 0) await this.options.table.release(this.budget.namespace, ids);
  }
}
