import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import { type Budget, type Pacing, pacingOf } from "../budget/budget.js";
import type { Verdict } from "../budget/verdict.js";
import { MAX_VIEW_AGE_MS } from "../cache/mirrors.js";
import type { Cache } from "../counting/cache.js";
import { LOCK_MS, SETTLE_MS } from "../leases/entries.js";
import type { NewLock } from "../leases/requests.js";
import type { Grant, LeaseTable } from "../leases/table.js";
import type { Candidate, Nomination } from "./candidate.js";
import { countFleet, type FleetCount } from "./count.js";
import { decide, OUTDATED, type Round, uncheckable } from "./decide.js";
import type { Fleet } from "./fleet.js";
import { localConflict, lockedRound, peerConflict, tooOld } from "./obstacles.js";
import type { AskProbe, NewUuid, Reply } from "./ports.js";
import { probeRefusal } from "./probe.js";
import type { Repeats } from "./repeats.js";
import { entryId, reservationFor } from "./reservation.js";

export interface AttemptOptions {
  readonly table: LeaseTable;
  readonly cache: Pick<Cache, "count" | "remember">;
  readonly fleet: Fleet;
  readonly repeats: Repeats;
  readonly askProbe: AskProbe;
  readonly clock: Clock;
  readonly newUuid: NewUuid;
  /** The start of a lock holder's name: this cluster's and this replica's. */
  readonly replica: string;
  readonly defaultPacing: Pacing;
}

/** One write that reserves some pods of one budget, and the counts that follow it. */
export interface Attempt {
  /** The name under which it locks the peers, if it does. */
  readonly holder: string | undefined;
  /** Counts the fleet and judges the pods. It never rejects, and may be called again while the pods stay reserved. */
  count(): Promise<Round>;
  /**
   * Approves the pods that the last count allowed and that `wanted` accepts, and withdraws the others.
   * If that count has grown too old it approves none, and says so in `late`. `released` resolves when
   * the withdrawals are stored.
   */
  finish(wanted: (candidate: Candidate) => boolean): { readonly late?: Verdict; readonly released: Promise<unknown> };
}

/**
 * Reserve first, count second (invariant 1). Take any set of approved disruptions, in any clusters. Each was
 * stored in its own cluster's table before its count began, and a cluster answers a count from its table
 * as it then stands. So the one that reserved last saw all the others, and found that the budget holds with
 * all of them gone. A reservation that is later withdrawn only made some count too low, which can cost
 * another request its approval and can never grant one.
 *
 * The argument needs no lock. Locks pace Serial budgets, and they keep out x-pdb, which reserves nothing
 * but locks our table before it counts: either its lock stops our write, or its count sees that write.
 */
export async function reserve(
  options: AttemptOptions,
  budget: Budget,
  nominations: readonly Nomination[],
  deadline: Deadline,
): Promise<Attempt> {
  const { table, cache, fleet, clock, newUuid } = options;
  const candidates = nominations.map(({ candidate }) => candidate);
  const pods = candidates.map(({ pod }) => pod);
  const reservations = candidates.map((candidate) => reservationFor(entryId(newUuid), candidate.pod, candidate));
  const isSerial = pacingOf(budget, options.defaultPacing) === "Serial";
  const only = pods.length === 1 ? pods[0] : undefined;
  const lock: NewLock | undefined =
    isSerial && only
      ? {
          id: entryId(newUuid),
          holder: [options.replica, only.namespace, only.name, newUuid()].join("/"),
          uid: only.uid,
        }
      : undefined;

  const isEnforced = candidates.some((candidate) => candidate.isEnforced);
  const grant = await table.reserve(budget, { reservations, lock, isEnforced }, deadline).catch((error) => ({ error }));
  const reservedAt = clock.now();
  // A lock that was already there is this pod's own, from an earlier review, so the peers are asked under its name.
  const earlier = "view" in grant ? grant.view.lock : undefined;
  const holder = lock && (earlier?.holder ?? lock.holder);
  let surveyed: Promise<Reply[]> | undefined;
  let last: Round | undefined;
  let isFinished = false;

  const forAll = (verdict: Verdict, count?: FleetCount): Round => ({ verdicts: pods.map(() => verdict), count });
  const areCurrent = (): Promise<boolean[]> =>
    Promise.all(nominations.map((nomination) => nomination.isCurrent(deadline)));

  /** An approval needs more than room: the probe's consent, a pod and a budget that still stand, and a memory of the pod. */
  async function confirm(round: Round): Promise<Round> {
    const allowed = pods.filter((_, index) => round.verdicts[index]?.allowed);
    if (!allowed[0]) return round;
    const began = clock.now();
    const [objection] = await Promise.all([
      probeRefusal(options, budget, allowed[0], deadline),
      cache.remember(budget, allowed, deadline),
    ]);
    const probeMs = clock.now() - began;
    if (objection) return { ...forAll(objection, round.count), probeMs };
    const current = await areCurrent();
    return {
      ...round,
      probeMs,
      verdicts: round.verdicts.map((verdict, index) => (current[index] ? verdict : OUTDATED)),
    };
  }

  async function countAfter({ granted, view }: Grant): Promise<Round> {
    if (!granted) return lockedRound(budget, pods, localConflict(fleet, view));
    // No peer is locked for a pod that was only the cache's guess.
    if (!(await areCurrent()).includes(true)) return forAll(OUTDATED);
    const survey = (): Promise<Reply[]> => {
      surveyed = fleet.survey(
        budget,
        holder === undefined ? undefined : { holder, isAgain: earlier !== undefined },
        deadline,
      );
      return surveyed;
    };
    const count = await countFleet(options, { budget, pods, reservations: view, survey, deadline });
    const conflict = peerConflict(fleet, count.replies);
    if (conflict) return { ...lockedRound(budget, pods, conflict), count };
    return await confirm(decide(budget, count, pods, isSerial && !lock));
  }

  /** Invariant 6 is checked at the moment of approval. An attempt that has outlived its lock has lost its pacing. */
  function lateness(): Verdict | undefined {
    if (!last?.count || !last.verdicts.some(({ allowed }) => allowed)) return undefined;
    const heldFor = clock.now() - reservedAt;
    const isLate = clock.now() - last.count.asOf > MAX_VIEW_AGE_MS || heldFor > (lock ? LOCK_MS : MAX_VIEW_AGE_MS);
    return isLate ? tooOld(budget) : undefined;
  }

  async function unlockPeers(name: string, replies: Promise<Reply[]>): Promise<void> {
    // A call that timed out may have landed, so only a peer that said no is left out.
    const refused = new Set((await replies).filter(({ held }) => held).map(({ peer }) => peer));
    await fleet.unlock(
      budget,
      name,
      fleet.peers.filter((peer) => !refused.has(peer)),
    );
  }

  return {
    holder,
    async count() {
      last = undefined;
      const round = "view" in grant ? countAfter(grant) : Promise.reject(grant.error);
      last = await round.catch((error) => forAll(uncheckable(budget, error)));
      return last;
    },
    finish(wanted) {
      if (isFinished) throw new Error("an attempt was finished twice");
      isFinished = true;
      const late = lateness();
      const withdrawn: string[] = [];
      let keepsLock = false;
      for (const [index, { id }] of reservations.entries()) {
        const [nomination, verdict] = [nominations[index], late ?? last?.verdicts[index]];
        if (!nomination || !verdict?.allowed || !wanted(nomination.candidate) || !nomination.approve(verdict)) {
          withdrawn.push(id);
          continue;
        }
        const pacedBy = verdict.reason === "Surplus" || !lock ? undefined : { ...lock, holder: holder ?? lock.holder };
        keepsLock ||= pacedBy !== undefined;
        table.settle(id);
        options.repeats.note(nomination.candidate, id, pacedBy, clock.now() - reservedAt > SETTLE_MS);
      }
      if (lock && keepsLock) table.settle(lock.id);
      else if (lock) withdrawn.push(lock.id);
      // A write that failed may still have landed. Only what this attempt wrote is ever withdrawn (invariants 3 and 7).
      const mayHaveWritten = !("view" in grant) || grant.granted;
      const released = Promise.all([
        mayHaveWritten && withdrawn.length > 0 && table.release(budget.namespace, withdrawn),
        holder !== undefined && surveyed && !keepsLock && unlockPeers(holder, surveyed),
      ]);
      return { late, released };
    },
  };
}
