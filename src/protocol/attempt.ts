import type { Budget } from "../budget/budget.js";
import type { NewLock } from "../leases/table.js";
import { sleep } from "../time/clock.js";
import type { Deadline } from "../time/deadline.js";
import { type Context, entryId, ownLabel } from "./context.js";
import { type Mode, type Tally, tally } from "./decide.js";
import type { Reply } from "./fleet.js";
import { heldOutcome, type Outcome, uncheckable, WRONG_GUESS } from "./outcome.js";
import type { Candidate } from "./ports.js";
import { reservationFor } from "./reservation.js";

/** A try that has less time than this would only blame a peer for our own haste. */
export const MIN_TRY_MS = 200;
const MAX_COUNTS = 8;

/** Claims under one budget that share one write and one call to each peer. */
export interface Batch {
  readonly budget: Budget;
  readonly candidates: readonly Candidate[];
  readonly deadline: Deadline;
  readonly mode: Mode;
  /** Delivers an approval, and returns false if nobody waits for it any more. */
  approve(candidate: Candidate, outcome: Outcome, reservationId: string): boolean;
}

export interface Attempt extends Omit<Tally, "outcomes"> {
  readonly refusals: ReadonlyMap<Candidate, Outcome>;
  readonly released: Promise<unknown>;
}

function newLock({ self, podId, chance }: Context, { mode, candidates: [candidate] }: Batch): NewLock | undefined {
  if (mode !== "locking" || !candidate) return undefined;
  const { namespace, name, uid } = candidate.pod;
  return { id: entryId(chance), holder: [self.name, podId, namespace, name, chance.uuid()].join("/"), uid };
}

/**
 * Reserve, then count, then decide. Of any set of approved disruptions, the one that reserved last
 * counted after all the others had reserved, and so saw them all. That is the whole of the safety
 * argument: the locks only pace, and keep x-pdb out.
 */
export async function attempt(context: Context, batch: Batch): Promise<Attempt> {
  const { table, fleet, clock } = context;
  const { budget, candidates, deadline, mode } = batch;
  const lock = newLock(context, batch);
  const reservations = await Promise.all(candidates.map((candidate) => reservationFor(context, budget, candidate)));
  let mayHaveWritten = true;
  let holder: string | undefined;
  let surveyed: Promise<readonly Reply[]> = Promise.resolve([]);

  async function reserveAndCount(): Promise<Tally> {
    const { granted, view } = await table.reserve(budget, reservations, lock, deadline);
    if (!granted && view.lock) {
      mayHaveWritten = false;
      // A look comes next, and tells whether the lock is all that is in the way.
      const held = { ...heldOutcome(budget, ownLabel(context.self), view.lock), retry: 0 };
      return { outcomes: candidates.map(() => held) };
    }
    if ((await Promise.all(candidates.map(({ confirmed }) => confirmed))).includes(false)) {
      return { outcomes: candidates.map(() => ({ verdict: WRONG_GUESS, retry: 0 })) };
    }
    // A lock that is already there is this pod's own, from an earlier review, and the peers have it too.
    holder = view.lock ? undefined : lock?.holder;
    const reserved = { budget, pods: candidates.map(({ pod }) => pod), mode, earlier: view, holder, deadline };
    // If all rivals stepped back they could meet again and again. The first stays, and counts until the others have.
    for (let counts = 1; ; counts++) {
      const began = clock.now();
      const result = await tally(context, reserved, (replies) => {
        surveyed = replies;
      });
      const tookMs = clock.now() - began;
      const wouldRelockXpdb = holder !== undefined && (await surveyed).some(({ identity }) => !identity);
      if (result.rank !== 0 || wouldRelockXpdb || counts === MAX_COUNTS) return result;
      if (deadline.remaining() < 3 * tookMs + 2 * MIN_TRY_MS) return result;
      await sleep(clock, tookMs / 2 + 2 * counts);
    }
  }

  const { outcomes, ...result } = await reserveAndCount().catch(
    (error): Tally => ({ outcomes: candidates.map(() => ({ verdict: uncheckable(budget, error) })) }),
  );

  const refusals = new Map<Candidate, Outcome>();
  const withdrawn: string[] = [];
  let keepsLocks = false;
  for (const [index, candidate] of candidates.entries()) {
    const [outcome, reservation] = [outcomes[index], reservations[index]];
    if (!outcome || !reservation) continue;
    if (outcome.verdict.allowed && batch.approve(candidate, outcome, reservation.id)) {
      table.settle(reservation.id);
      keepsLocks ||= outcome.verdict.reason !== "Surplus";
      continue;
    }
    withdrawn.push(reservation.id);
    if (!outcome.verdict.allowed) refusals.set(candidate, outcome);
  }
  if (lock && keepsLocks) table.settle(lock.id);
  else if (lock) withdrawn.push(lock.id);

  async function unlockPeers(name: string): Promise<void> {
    // A call that timed out may have landed, so only a peer that said no is left out.
    const refused = new Set((await surveyed).filter(({ held }) => held).map(({ peer }) => peer));
    const others = fleet.peers.filter((peer) => !refused.has(peer));
    await fleet.unlock(budget, name, others);
  }
  const released = Promise.all([
    mayHaveWritten && withdrawn.length > 0 && table.release(budget.namespace, withdrawn),
    holder !== undefined && !keepsLocks && unlockPeers(holder),
  ]);
  return { ...result, refusals, released };
}
