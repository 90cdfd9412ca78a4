import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import { assertInvariant } from "../budget/invariant.js";
import type { Pod } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import type { Verdict } from "../budget/verdict.js";
import { MAX_VIEW_AGE_MS } from "../cache/mirrors.js";
import type { Cache } from "../counting/cache.js";
import { LOCK_MS, SETTLE_MS } from "../leases/entries.js";
import type { NewLock } from "../leases/requests.js";
import type { Grant, LeaseTable } from "../leases/table.js";
import type { AttemptPlan, Nominee } from "./attempt-plan.js";
import type { Candidate } from "./candidate.js";
import { countFleet, isTooOld } from "./count.js";
import { decide, type Round } from "./decide.js";
import type { Fleet, Locking } from "./fleet.js";
import { type LockConflict, localConflict, lockRefusal, peerConflict } from "./lock-conflict.js";
import type { AskProbe, FreshReply } from "./ports.js";
import { probeRefusal } from "./probe.js";
import { OUTDATED, tooOld, uncheckable } from "./refusals.js";
import type { Repeats } from "./repeats.js";

export interface AttemptOptions {
  readonly table: LeaseTable;
  readonly cache: Pick<Cache, "select">;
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
 * One write that reserves some pods of one budget, and the counts that follow it.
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
  private readonly locking: Locking | undefined;
  private lastSurvey: Promise<FreshReply[]> | undefined;
  private lastRound: Round<FreshReply> | undefined;
  private isFinished = false;

  /** There is no other way to get an attempt, so nothing can be counted before its write has ended. */
  static async reserve(options: AttemptOptions, plan: AttemptPlan, deadline: Deadline): Promise<Attempt> {
    const addition = {
      reservations: plan.nominees.map(({ reservation }) => reservation),
      lock: plan.lock,
      ignoresLock: plan.surplusOnly,
      isEnforced: plan.nominees.some(({ nomination }) => nomination.candidate.isEnforced),
    };
    const write = await options.table.reserve(plan.budget, addition, deadline).catch((error) => ({ error }));
    return new Attempt(options, plan, write, deadline);
  }

  private constructor(options: AttemptOptions, plan: AttemptPlan, write: Write, deadline: Deadline) {
    this.options = options;
    this.plan = plan;
    this.pods = plan.nominees.map(({ nomination }) => nomination.candidate.pod);
    this.write = write;
    this.deadline = deadline;
    this.reservedAt = options.clock.now();
    // A lock that was already there is this pod's own, from an earlier review, so the peers are asked under its name.
    const earlier = "view" in write ? write.view.lock : undefined;
    this.locking = plan.lock && { holder: (earlier ?? plan.lock).holder, isAgain: earlier !== undefined };
  }

  /** The name under which it locks the peers, if it does. */
  get holder(): string | undefined {
    return this.locking?.holder;
  }

  /** Counts the fleet and judges the pods. It never rejects, and may be called again while the pods stay reserved. */
  async count(): Promise<Round<FreshReply>> {
    this.lastRound = undefined;
    try {
      this.lastRound = await this.countAndDecide();
    } catch (error) {
      this.lastRound = this.refuseAll(uncheckable(this.plan.budget, error));
    }
    return this.lastRound;
  }

  /** Approves the pods that the last count allowed and that `isWanted` accepts, and withdraws the others. */
  finish(isWanted: (candidate: Candidate) => boolean): Finished {
    assertInvariant(3, !this.isFinished, "an attempt would withdraw what it has approved");
    this.isFinished = true;
    const now = this.options.clock.now();
    const late = this.lateness(now);

    if (late) reach("a count grows too old before its approval");
    const withdrawn: string[] = [];
    let keepsLock = false;
    for (const [index, nominee] of this.plan.nominees.entries()) {
      const verdict = late ?? this.lastRound?.verdicts[index];
      if (verdict?.allowed && isWanted(nominee.nomination.candidate) && this.approve(nominee, verdict, now)) {
        if (this.lockThatPaces(verdict)) keepsLock = true;
      } else {
        withdrawn.push(nominee.reservation.id);
      }
    }

    const { lock } = this.plan;
    if (lock && keepsLock) this.options.table.settle(lock.id);
    if (lock && !keepsLock) withdrawn.push(lock.id);
    return { late, released: Promise.all([this.withdraw(withdrawn), keepsLock || this.unlockPeers()]) };
  }

  private async countAndDecide(): Promise<Round<FreshReply>> {
    const { fleet } = this.options;
    const { budget, surplusOnly } = this.plan;
    if ("error" in this.write) throw this.write.error;

    const { granted, view } = this.write;
    const ownConflict = granted ? undefined : localConflict(fleet.ownLabel, view);
    if (ownConflict) return this.refuseAllForLock(ownConflict);
    if (view.lock && !surplusOnly) reach("a pod meets its own lock");
    this.assertReserved();

    // No peer is locked for a pod that was only the cache's guess.
    const areCurrent = await this.areCurrent();
    if (!areCurrent.includes(true)) return this.refuseAll(OUTDATED);

    const { pods, deadline } = this;
    const survey = (): Promise<FreshReply[]> => this.survey();
    const count = await countFleet(this.options, { budget, pods, reservations: view, survey, deadline });
    const conflict = peerConflict(fleet, count.replies);
    if (conflict) return { ...this.refuseAllForLock(conflict), count };

    return await this.confirm(decide(budget, count, pods, surplusOnly));
  }

  private assertReserved(): void {
    const { budget, nominees } = this.plan;
    const areVisible = nominees.every(({ reservation }) =>
      this.options.table.isVisible(budget.namespace, reservation.id),
    );
    assertInvariant(1, areVisible, "a count would begin before its pods are reserved");
  }

  private survey(): Promise<FreshReply[]> {
    this.lastSurvey = this.options.fleet.survey(this.plan.budget, this.locking, this.deadline);
    return this.lastSurvey;
  }

  private areCurrent(): Promise<boolean[]> {
    return Promise.all(this.plan.nominees.map(({ nomination }) => nomination.isCurrent(this.deadline)));
  }

  /** An approval needs more than room: the probe's consent, a memory of the pod, and a pod and a budget that still stand. */
  private async confirm(round: Round<FreshReply>): Promise<Round<FreshReply>> {
    const { clock } = this.options;
    const { budget } = this.plan;
    // A budget with a probe is Serial and has no surplus, so it allows one pod at most.
    const first = this.pods.find((_, index) => round.verdicts[index]?.allowed);
    if (!first) return round;

    const leavingPlaces = this.pods.filter((_, index) => round.verdicts[index]?.reason === "WithinBudget");
    const began = clock.now();
    const [objection] = await Promise.all([
      probeRefusal(this.options, budget, first, this.deadline),
      round.count?.selection.remember(leavingPlaces, this.deadline),
    ]);
    const probeMs = clock.now() - began;
    if (objection) return { ...this.refuseAll(objection), count: round.count, probeMs };

    const areCurrent = await this.areCurrent();
    if (areCurrent.includes(false)) reach("a pod or its budget changes after room was found");
    const verdicts = round.verdicts.map((verdict, index) => (areCurrent[index] ? verdict : OUTDATED));
    return { ...round, verdicts, probeMs };
  }

  private refuseAll(refusal: Verdict): Round<FreshReply> {
    return { verdicts: this.pods.map(() => refusal) };
  }

  private refuseAllForLock(conflict: LockConflict): Round<FreshReply> {
    return { ...this.refuseAll(lockRefusal(this.plan.budget, conflict)), conflict };
  }

  /** Invariant 6 is checked at the moment of approval. An attempt that has outlived its lock has lost its pacing. */
  private lateness(now: number): Verdict | undefined {
    const round = this.lastRound;
    if (!round?.count || !round.verdicts.some(({ allowed }) => allowed)) return undefined;
    const hasTakenTooLong = now - this.reservedAt > (this.plan.lock ? LOCK_MS : MAX_VIEW_AGE_MS);
    return isTooOld(round.count.asOf, now) || hasTakenTooLong ? tooOld(this.plan.budget) : undefined;
  }

  /** Returns false if the request can no longer be approved. */
  private approve({ nomination, reservation }: Nominee, verdict: Verdict, now: number): boolean {
    const { table, repeats } = this.options;
    const countedAsOf = this.lastRound?.count?.asOf ?? Number.NEGATIVE_INFINITY;
    const grounds = { reservationId: reservation.id, countedAsOf };
    if (!nomination.approve(verdict, grounds, now)) return false;

    table.settle(reservation.id);
    const approval = { ...grounds, at: now, lock: this.lockThatPaces(verdict) };
    repeats.note(nomination.candidate, approval);
    // The pause before the next pod runs from the approval, and a slow attempt has used up part of its lock.
    if (approval.lock && now - this.reservedAt > SETTLE_MS) void repeats.restartLock(nomination.candidate, approval);
    return true;
  }

  private lockThatPaces(approval: Verdict): NewLock | undefined {
    const { lock } = this.plan;
    if (!lock || approval.reason === "Surplus") return undefined;
    return { ...lock, holder: this.holder ?? lock.holder };
  }

  /** Only what this attempt wrote is ever withdrawn (invariants 3 and 7). */
  private async withdraw(ids: readonly string[]): Promise<void> {
    const mayHaveWritten = "error" in this.write || this.write.granted;
    if (mayHaveWritten && ids.length > 0) await this.options.table.release(this.plan.budget.namespace, ids);
  }

  private async unlockPeers(): Promise<void> {
    if (!this.locking || !this.lastSurvey) return;
    const { fleet } = this.options;
    // A call that timed out may have landed, so only a peer that said no is left out.
    const replies = await this.lastSurvey;
    const refusers = new Set(replies.filter(({ held }) => held).map(({ peer }) => peer));
    const locked = fleet.peers.filter((peer) => !refusers.has(peer));
    await fleet.unlock(this.plan.budget, this.locking.holder, locked);
  }
}
