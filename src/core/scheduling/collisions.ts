import { type Clock, sleep } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import { type Counts, total } from "../budget/counts.js";
import { reach } from "../budget/rare-branches.js";
import { LOCK_MS, SETTLE_MS } from "../leases/entries.js";
import type { Attempt } from "../protocol/attempt.js";
import type { Candidate } from "../protocol/candidate.js";
import type { Round, Rounds } from "../protocol/decide.js";
import { isNameless } from "../protocol/fleet.js";
import { type Estimates, MIN_TRY_MS } from "./estimates.js";
import { fitsWithout } from "./obstacles.js";
import { isYounger } from "./tickets.js";

const MAX_COUNTS = 8;

export interface Contender {
  readonly attempt: Attempt;
  /** The first of its batch. */
  readonly candidate: Candidate;
  /** As its entries spell it. */
  readonly ticket: string;
  readonly deadline: Deadline;
}

/** Whether only younger rivals, which will withdraw, are in the way. x-pdb names no holder, and never gives way. */
function isOlderUnder(round: Round, { candidate: { pod }, ticket }: Contender): boolean {
  const { count, conflict, verdicts } = round;
  if (!count || conflict?.settled) return false;
  if (conflict) return count.replies.every(({ held }) => !held || isYounger(held.holder ?? "", ticket));
  const willWithdraw = ({ contested, contestedBy = [] }: Counts, row: number): number => {
    // Our own cluster's rivals wrote before we did, and have not seen us.
    if (row === 0) return 0;
    if (contestedBy.length > 0) return contestedBy.filter((name) => isYounger(name, ticket)).length;
    // Releases 0.1.0 and 0.2.0 name no tickets, and give way to a cluster with a lower UID.
    return count.ownUid < (count.replies[row - 1]?.identity?.uid ?? "") ? contested : 0;
  };
  return verdicts[0]?.reason === "NoRoom" && fitsWithout(round, pod, willWithdraw);
}

function isOlder(contender: Contender, rounds: Rounds): boolean {
  const refusing = rounds.filter(({ verdicts }) => !verdicts[0]?.allowed);
  return refusing.length > 0 && refusing.every((round) => isOlderUnder(round, contender));
}

export function hasLost(contender: Contender, rounds: Rounds): boolean {
  const hasRivals = ({ conflict, count }: Round): boolean =>
    conflict?.settled === false || total(count?.rows ?? [], "contested") > 0;
  return rounds.some(hasRivals) && !isOlder(contender, rounds);
}

/** If rivals all stepped back they could meet again and again. So the older keeps its entries, and counts again. */
export async function countUntilSettled(contender: Contender, estimates: Estimates, clock: Clock): Promise<Rounds> {
  const { attempt, deadline } = contender;
  const lockEndsAt = clock.now() + LOCK_MS;
  for (let counts = 1; ; counts++) {
    const began = clock.now();
    const rounds = await attempt.count();
    const tookMs = clock.now() - began;
    estimates.note(rounds, tookMs);

    const pauseMs = Math.min(tookMs / 2, SETTLE_MS) + 2 * counts;
    const hasTime =
      deadline.remaining() > pauseMs + 2 * tookMs + MIN_TRY_MS && clock.now() + pauseMs + tookMs < lockEndsAt;
    // x-pdb refuses a second lock even to the holder of the first.
    const wouldRelockXpdb = attempt.holder !== undefined && rounds.some(({ count }) => count?.replies.some(isNameless));
    if (!hasTime || wouldRelockXpdb || counts === MAX_COUNTS || !isOlder(contender, rounds)) return rounds;
    reach("the older of two rivals counts again");
    await sleep(clock, pauseMs);
  }
}
