import type { Budget } from "../budget/budget.js";
import { isCounted, total } from "../budget/counts.js";
import { judge } from "../budget/judge.js";
import type { Pod } from "../budget/pod.js";
import type { Verdict } from "../budget/verdict.js";
import type { Round } from "../protocol/decide.js";
import { type LockConflict, lockRefusal } from "../protocol/lock-conflict.js";
import type { ReadOnlyRound } from "./forecaster.js";

/** A verdict, and what to do about it if it is a refusal. */
export interface Outcome {
  readonly verdict: Verdict;
  /**
   * When a refusal is worth another try: "soon" if its cause may be a rival that is stepping back,
   * or the milliseconds until a lock ends.
   */
  readonly retry?: "soon" | number;
}

export function retryAfterLock({ settled, remainingMs }: LockConflict): "soon" | number {
  return settled && remainingMs !== undefined ? remainingMs : "soon";
}

/** Whether only reservations that may yet be withdrawn are in the pod's way. */
function isContested(budget: Budget, { count, assessment }: Round, pod: Pod): boolean {
  if (!count || !assessment || total(count.rows, "contested") === 0) return false;
  const allowedBefore = total(count.rows, "healthy") - assessment.healthy;
  const rows = count.rows.map((row, index) => {
    if (!isCounted(row)) return row;
    const healthy = row.counts.healthy + row.counts.contested - (index === 0 ? allowedBefore : 0);
    return { ...row, counts: { ...row.counts, healthy } };
  });
  return judge(budget, rows, count.local.subject(pod)).allowed;
}

export function readOnlyOutcome(budget: Budget, round: ReadOnlyRound, pod: Pod, verdict: Verdict): Outcome {
  if (verdict.reason === "Surplus") return { verdict };
  const contested = verdict.reason === "NoRoom" && isContested(budget, round, pod);
  // A refusal that would outlast the lock says more than the lock does.
  if (round.conflict && round.lockedFor !== pod.uid && (verdict.allowed || contested)) {
    return { verdict: lockRefusal(budget, round.conflict), retry: retryAfterLock(round.conflict) };
  }
  return contested ? { verdict, retry: "soon" } : { verdict };
}

export function attemptOutcome({ count, conflict }: Round, verdict: Verdict): Outcome {
  if (conflict) return { verdict, retry: retryAfterLock(conflict) };
  // The batch was larger than the surplus, and the next attempt is planned from this count.
  if (verdict.reason === "LockHeld") return { verdict, retry: 0 };
  // Slow rivals can each take the other's reservation for a lasting one. Whoever steps back last sees the room.
  const mayBeRivals = verdict.reason === "NoRoom" && count !== undefined && total(count.rows, "leaving") > 0;
  return mayBeRivals ? { verdict, retry: "soon" } : { verdict };
}

/**
 * If rivals that may yet step back caused a refusal: how many of them come before us. They all put
 * themselves in the same order, by lock holder or by cluster UID, so one of them always finds itself first.
 */
export function rankAmongRivals(
  budget: Budget,
  round: Round,
  pods: readonly Pod[],
  us: { readonly holder: string | undefined; readonly clusterUid: string },
): number | undefined {
  const { count, conflict, verdicts } = round;
  if (!count || conflict?.settled) return undefined;
  if (conflict) {
    // A holder ends in a random UUID, which makes a fair order. x-pdb names no holder, and never gives way.
    const ticket = (name = ""): string => name.slice(name.lastIndexOf("/") + 1);
    const rivals = count.replies.flatMap(({ held }) => (held ? ticket(held.holder) : []));
    return new Set(rivals.filter((other) => other < ticket(us.holder))).size;
  }
  if (!pods.some((pod, index) => verdicts[index]?.reason === "NoRoom" && isContested(budget, round, pod)))
    return undefined;
  const ahead = count.replies.filter(
    ({ counts, identity }) => counts?.contested && (identity?.uid ?? "") < us.clusterUid,
  );
  return ahead.length + Math.min(1, count.local.counts.contested);
}
