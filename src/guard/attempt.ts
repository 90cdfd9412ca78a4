import { type Budget, titleOf } from "../budget/budget.js";
import { type Counts, isCounted, type Row } from "../budget/counts.js";
import { type Standing, standingOf } from "../budget/judge.js";
import { refusalFor, refuse } from "../budget/verdict.js";
import { MAX_VIEW_AGE_MS } from "../cache/cache.js";
import type { Census } from "../cache/census.js";
import { LOCK_MS, SETTLE_MS } from "../leases/entries.js";
import type { NewLock } from "../leases/table.js";
import type { Deadline } from "../time/deadline.js";
import { type Context, entryId, ownLabel } from "./context.js";
import type { Reply } from "./fleet.js";
import { heldOutcome, judgeOutcome, lockRefusal, type Outcome } from "./outcome.js";
import type { Claim } from "./ports.js";
import { probeRefusal } from "./probe.js";
import { reservationFor } from "./reservation.js";

/** Claims under one budget that share one write and one call to each peer. */
export interface Batch {
  readonly budget: Budget;
  readonly claims: readonly Claim[];
  readonly deadline: Deadline;
  /** "locking" is Serial, for one claim. "surplus" takes no lock, and so approves only what would give it back. */
  readonly mode: "locking" | "parallel" | "surplus";
  /** Delivers an approval, and returns false if nobody waits for it any more. */
  approve(claim: Claim, outcome: Outcome, reservationId: string): boolean;
}

export interface Attempt {
  readonly refusals: ReadonlyMap<Claim, Outcome>;
  /** After this attempt's approvals. Undefined if it never got to count. */
  readonly standing: Standing | undefined;
  /** A peer's lock, which stops the claims that wait just as it stopped these. */
  readonly barrier: Outcome | undefined;
  /** How many clusters that were trying at the same moment come before this one. */
  readonly rank: number;
  readonly released: Promise<unknown>;
}

interface Tally {
  readonly outcomes: Outcome[];
  readonly standing?: Standing;
  readonly barrier?: Outcome;
}

function peerLockOutcome(budget: Budget, cluster: string, { error, remainingMs }: NonNullable<Reply["held"]>): Outcome {
  const settled = remainingMs !== undefined && LOCK_MS - remainingMs >= SETTLE_MS;
  return { verdict: lockRefusal(budget, cluster, error, remainingMs), retry: settled ? remainingMs : "soon" };
}

/** Judges in the order of reserving: each claim's count lacks the pods approved before it. */
function judgeInOrder({ budget, claims, mode }: Batch, own: string, census: Census, peers: readonly Row[]): Tally {
  const gone = new Set<string>();
  const rows = (): Row[] => {
    const counts: Counts = { ...census.counts, healthy: census.counts.healthy - gone.size };
    return [{ cluster: own, counts }, ...peers];
  };
  const outcomes = claims.map(({ pod }): Outcome => {
    const subject = census.subject(pod);
    const outcome = judgeOutcome(budget, rows(), { ...subject, healthy: subject.healthy && !gone.has(pod.uid) });
    if (mode === "surplus" && outcome.verdict.reason === "WithinBudget") {
      return { verdict: lockRefusal(budget, own, "waiting for its turn", undefined), retry: 0 };
    }
    if (outcome.verdict.allowed && subject.healthy) gone.add(pod.uid);
    return outcome;
  });
  return { outcomes, standing: standingOf(budget, rows()) };
}

/**
 * Reserve, then count, then decide. Of any set of approved disruptions, the one that reserved last
 * counted after all the others had reserved, and so saw them all. That is the whole of the safety
 * argument: the locks only pace, and keep x-pdb out.
 */
export async function attempt(context: Context, batch: Batch): Promise<Attempt> {
  const { table, cache, fleet, clock, chance, self } = context;
  const { budget, claims, deadline } = batch;
  const own = ownLabel(self);
  const pods = claims.map(({ pod }) => pod);
  const lock: NewLock | undefined =
    batch.mode === "locking" && pods[0]
      ? {
          id: entryId(chance),
          holder: [self.name, context.podId, budget.namespace, pods[0].name, chance.uuid()].join("/"),
          uid: pods[0].uid,
        }
      : undefined;
  const reservations = await Promise.all(claims.map((claim) => reservationFor(context, budget, claim)));
  let mayHaveWritten = true;
  let holder: string | undefined;
  let surveyed: Promise<readonly Reply[]> = Promise.resolve([]);
  let replies: readonly Reply[] = [];

  async function tally(): Promise<Tally> {
    const { granted, view } = await table.reserve(budget, reservations, lock, deadline);
    if (!granted && view.lock) {
      mayHaveWritten = false;
      const held = heldOutcome(budget, own, view.lock);
      return { outcomes: claims.map(() => held) };
    }
    const countedAt = clock.now();
    // A lock that is already there is this pod's own, from an earlier review, and the peers have it too.
    holder = view.lock ? undefined : lock?.holder;
    surveyed = fleet.survey(budget, holder, deadline);
    const census = await cache.count(budget, view, pods, deadline);
    replies = await surveyed;
    const rows = fleet.rows(replies, own);
    const locked = replies.findIndex(({ held }) => held);
    const held = replies[locked]?.held;
    if (held) {
      const barrier = peerLockOutcome(budget, fleet.labels(replies, own)[locked] ?? "", held);
      return { outcomes: claims.map(() => barrier), barrier };
    }
    const judged = judgeInOrder(batch, own, census, rows);
    if (!pods[0] || !judged.outcomes.some(({ verdict }) => verdict.allowed)) return judged;
    const objection = await probeRefusal(context, budget, pods[0], deadline);
    if (objection) return { outcomes: claims.map(() => ({ verdict: objection })) };
    const ageMs = Math.max(census.counts.ageMs, ...rows.filter(isCounted).map(({ counts }) => counts.ageMs));
    if (ageMs + clock.now() - countedAt <= MAX_VIEW_AGE_MS) return judged;
    const message = `the counts for ${titleOf(budget)} grew older than 10 s while it was decided. It lifts with the next try.`;
    return { outcomes: claims.map(() => ({ verdict: refuse("StaleView", message), retry: 0 })) };
  }

  const { outcomes, standing, barrier } = await tally().catch(
    (error): Tally => ({
      outcomes: claims.map(() => ({ verdict: refusalFor(error, `${titleOf(budget)} cannot be checked: `) })),
    }),
  );

  const refusals = new Map<Claim, Outcome>();
  const withdrawn: string[] = [];
  let keepsLocks = false;
  for (const [index, claim] of claims.entries()) {
    const [outcome, reservation] = [outcomes[index], reservations[index]];
    if (!outcome || !reservation) continue;
    if (outcome.verdict.allowed && batch.approve(claim, outcome, reservation.id)) {
      table.settle(reservation.id);
      keepsLocks ||= outcome.verdict.reason !== "Surplus";
      continue;
    }
    withdrawn.push(reservation.id);
    if (!outcome.verdict.allowed) refusals.set(claim, outcome);
  }
  if (lock && keepsLocks) table.settle(lock.id);
  else if (lock) withdrawn.push(lock.id);

  async function unlockPeers(name: string): Promise<void> {
    // A call that timed out may have landed, so only a peer that said no is left out.
    const refused = new Set((await surveyed).filter(({ held }) => held).map(({ peer }) => peer));
    const others = fleet.peers.filter((peer) => !refused.has(peer));
    await fleet.unlock(budget, name, others);
  }
  const rivals = replies.filter(({ held, counts }) => held || counts?.contested);
  return {
    refusals,
    standing,
    barrier,
    rank: rivals.filter(({ identity }) => !identity || identity.uid < self.uid).length,
    released: Promise.all([
      mayHaveWritten && withdrawn.length > 0 && table.release(budget.namespace, withdrawn),
      holder !== undefined && !keepsLocks && unlockPeers(holder),
    ]),
  };
}
