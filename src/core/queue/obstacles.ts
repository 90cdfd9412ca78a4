// What a count says is in a pod's way, and whether that is worth waiting for.

import type { Target } from "../members/count.js";
import { OUTDATED } from "../messages/refusals.js";
import type { Budget } from "../model/budget.js";
import { type Counts, isCounted, total, withWithdrawn } from "../model/counts.js";
import type { Refusal } from "../model/verdict.js";
import type { Batch } from "../protocol/attempt.js";
import { type BudgetResult, verdictOf } from "../protocol/decide.js";
import type { LockConflict } from "../protocol/locks.js";
import { judge } from "../rules/judge.js";
import type { Obstacle } from "../turns/turns.js";
import { isWaitedOut, isYounger, NEVER } from "../turns/waits.js";

function lockObstacle(budget: Budget, { refusal, isDecided, remainingMs = 0 }: LockConflict): Obstacle {
  return { verdict: refusal, budget, waitMs: isDecided ? remainingMs : 0 };
}

/** The one that would last longest. Of those that are not worth waiting for, one that no turn would clear comes first. */
export function worstOf(obstacles: readonly (Obstacle | undefined)[]): Obstacle | undefined {
  const length = ({ verdict, waitMs }: Obstacle): number => waitMs ?? (isWaitedOut(verdict) ? NEVER : NEVER + 1);
  return obstacles.filter((obstacle) => obstacle !== undefined).sort((a, b) => length(b) - length(a))[0];
}

/** Whether the pod could go if some of each cluster's reservations were withdrawn. */
function fitsWithout(
  { budget, count }: BudgetResult,
  target: Target,
  withdrawnIn: (counts: Counts, row: number) => number,
): boolean {
  if (!count || total(count.rows, "pendingApproval") === 0) return false;
  const rows = count.rows.map((row, index) =>
    isCounted(row) ? { ...row, counts: withWithdrawn(row.counts, withdrawnIn(row.counts, index)) } : row,
  );
  return judge(budget, rows, count.own.subject(target)).allowed;
}

/** What a dry count says of one of its pods, turns aside. */
export function obstacleInDryCount(
  results: readonly BudgetResult[],
  target: Target,
  index: number,
): Obstacle | undefined {
  if (verdictOf(results, index).reason === "Surplus") return undefined;
  const under = (result: BudgetResult): Obstacle | undefined => {
    const { budget, conflict } = result;
    const verdict = result.verdicts[index] ?? OUTDATED;
    const mayClear = verdict.reason === "NoRoom" && fitsWithout(result, target, (counts) => counts.pendingApproval);
    // A refusal that would outlast the lock says more than the lock does.
    if (!verdict.allowed && !mayClear) return { verdict, budget };
    if (conflict && conflict.podUid !== target.pod.uid) return lockObstacle(budget, conflict);
    return verdict.allowed ? undefined : { verdict, budget, waitMs: 0 };
  };
  return worstOf(results.map(under));
}

/** What an attempt says of a pod that it refused. `result` is the one that decided. */
export function obstacleInAttempt(
  { budget, count, verdicts, conflict }: BudgetResult,
  index: number,
  verdict: Refusal,
): Obstacle {
  if (conflict) return lockObstacle(budget, conflict);
  // Slow concurrent attempts can each take the other's reservation for a lasting one, and a pod before this one may have left its room.
  const mayHaveRoom = total(count?.rows ?? [], "leaving") > 0 || verdicts.some(({ allowed }) => allowed);
  // A lock with no conflict means that the batch was larger than the surplus.
  const isWorthAnotherLook =
    verdicts[index]?.allowed || verdict.reason === "LockHeld" || (verdict.reason === "NoRoom" && mayHaveRoom);
  return { verdict, budget, waitMs: isWorthAnotherLook ? 0 : undefined };
}

/**
 * Whether only younger attempts, which will withdraw, are in the way of the batch's first pod. The Go original names
 * no holder, and never gives way.
 */
export function isOlderInCollision({ disruptions: [first], ticket }: Batch, results: readonly BudgetResult[]): boolean {
  // Our own cluster's attempts wrote before we did, and have not seen us.
  const willWithdraw = ({ pendingIds = [] }: Counts, row: number): number =>
    row === 0 ? 0 : pendingIds.filter((name) => isYounger(name, ticket)).length;
  const isOlderUnder = (result: BudgetResult): boolean => {
    const { count, conflict, verdicts } = result;
    if (!count || conflict?.isDecided) return false;
    if (conflict) {
      return count.replies.every(({ lockRefusal }) => !lockRefusal || isYounger(lockRefusal.holder ?? "", ticket));
    }
    return verdicts[0]?.reason === "NoRoom" && fitsWithout(result, first, willWithdraw);
  };
  const refusing = results.filter(({ verdicts }) => !verdicts[0]?.allowed);
  return refusing.length > 0 && refusing.every(isOlderUnder);
}

export function hasLostCollision(batch: Batch, results: readonly BudgetResult[]): boolean {
  const hasCollided = ({ conflict, count }: BudgetResult): boolean =>
    conflict?.isDecided === false || total(count?.rows ?? [], "pendingApproval") > 0;
  return results.some(hasCollided) && !isOlderInCollision(batch, results);
}
