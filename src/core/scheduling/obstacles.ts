import type { Budget } from "../budget/budget.js";
import { type Counts, isCounted, total } from "../budget/counts.js";
import { judge } from "../budget/judge.js";
import type { Pod } from "../budget/pod.js";
import type { Verdict } from "../budget/verdict.js";
import type { Round } from "../protocol/decide.js";
import { type LockConflict, lockRefusal } from "../protocol/lock-conflict.js";
import { OUTDATED } from "../protocol/refusals.js";
import type { ReadOnlyRound } from "./forecaster.js";

/** What keeps a pod from passing now. */
export interface Obstacle {
  readonly verdict: Verdict;
  /** Set if it is worth waiting for inside the request. Zero for a rival that may step back at any moment. */
  readonly waitMs?: number | undefined;
  readonly hasLostCollision?: boolean;
}

function lockObstacle(budget: Budget, conflict: LockConflict): Obstacle {
  return { verdict: lockRefusal(budget, conflict), waitMs: conflict.settled ? (conflict.remainingMs ?? 0) : 0 };
}

/** Whether the pod could go if some of each cluster's reservations were withdrawn. */
export function fitsWithout(
  budget: Budget,
  { count }: Round,
  pod: Pod,
  withdrawnIn: (counts: Counts, isOwnCluster: boolean) => number,
): boolean {
  if (!count || total(count.rows, "contested") === 0) return false;
  const rows = count.rows.map((row, index) => {
    if (!isCounted(row)) return row;
    return { ...row, counts: { ...row.counts, healthy: row.counts.healthy + withdrawnIn(row.counts, index === 0) } };
  });
  return judge(budget, rows, count.local.subject(pod)).allowed;
}

/** What a count that wrote nothing says of one of its pods, turns aside. */
export function obstacleInForecast(
  budget: Budget,
  round: ReadOnlyRound,
  pod: Pod,
  index: number,
): Obstacle | undefined {
  const verdict = round.verdicts[index] ?? OUTDATED;
  if (verdict.reason === "Surplus") return undefined;
  const isContested = verdict.reason === "NoRoom" && fitsWithout(budget, round, pod, ({ contested }) => contested);
  // A refusal that would outlast the lock says more than the lock does.
  if (!verdict.allowed && !isContested) return { verdict };
  if (round.conflict && round.lockedFor !== pod.uid) return lockObstacle(budget, round.conflict);
  return isContested ? { verdict, waitMs: 0 } : undefined;
}

/** What an attempt says of a pod that it did not approve. */
export function obstacleInAttempt(
  budget: Budget,
  { count, verdicts, conflict }: Round,
  index: number,
  late: Verdict | undefined,
): Obstacle {
  if (conflict) return lockObstacle(budget, conflict);
  const verdict = verdicts[index] ?? OUTDATED;
  if (verdict.allowed) return { verdict: late ?? OUTDATED, waitMs: 0 };
  // Slow rivals can each take the other's reservation for a lasting one, and a pod before this one may have left its room.
  const mayHaveRoom = total(count?.rows ?? [], "leaving") > 0 || verdicts.some(({ allowed }) => allowed);
  // A lock with no conflict means that the batch was larger than the surplus.
  const isWorthAnotherLook = verdict.reason === "LockHeld" || (verdict.reason === "NoRoom" && mayHaveRoom);
  return { verdict, waitMs: isWorthAnotherLook ? 0 : undefined };
}
