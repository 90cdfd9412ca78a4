import type { Budget } from "../budget/budget.js";
import { type Counts, type DomainCounts, isCounted, total } from "../budget/counts.js";
import { judge } from "../budget/judge.js";
import type { Pod } from "../budget/pod.js";
import type { Verdict } from "../budget/verdict.js";
import { type Round, verdictOf } from "../protocol/decide.js";
import { type LockConflict, lockRefusal } from "../protocol/lock-conflict.js";
import { OUTDATED } from "../protocol/refusals.js";
import type { ReadOnlyRound } from "./forecaster.js";
import { isWaitedOut, NEVER } from "./waits.js";

/** What keeps a pod from passing now. */
export interface Obstacle {
  readonly verdict: Verdict;
  /** The one of the pod's budgets that it comes from. */
  readonly budget: Budget;
  /** Set if it is worth waiting for inside the request. Zero for a rival that may step back at any moment. */
  readonly waitMs?: number | undefined;
  readonly hasLostCollision?: boolean;
}

function lockObstacle(budget: Budget, conflict: LockConflict): Obstacle {
  const waitMs = conflict.settled ? (conflict.remainingMs ?? 0) : 0;
  return { verdict: lockRefusal(budget, conflict), budget, waitMs };
}

/** The one that would last longest. Of those that are not worth waiting for, one that no turn would lift comes first. */
export function worstOf(obstacles: readonly (Obstacle | undefined)[]): Obstacle | undefined {
  const length = ({ verdict, waitMs }: Obstacle): number => waitMs ?? (isWaitedOut(verdict) ? NEVER : NEVER + 1);
  return obstacles.filter((obstacle) => obstacle !== undefined).sort((a, b) => length(b) - length(a))[0];
}

function withWithdrawn(counts: Counts, withdrawn: number): Counts {
  // Of only some, it is not known which domains they are in.
  const restored = (domain: DomainCounts): DomainCounts => ({ ...domain, healthy: domain.healthy + domain.contested });
  const domains = withdrawn === counts.contested ? counts.domains?.map(restored) : counts.domains;
  return { ...counts, healthy: counts.healthy + withdrawn, domains };
}

/** Whether the pod could go if some of each cluster's reservations were withdrawn. */
export function fitsWithout(
  { budget, count }: Round,
  pod: Pod,
  withdrawnIn: (counts: Counts, row: number) => number,
): boolean {
  if (!count || total(count.rows, "contested") === 0) return false;
  const rows = count.rows.map((row, index) =>
    isCounted(row) ? { ...row, counts: withWithdrawn(row.counts, withdrawnIn(row.counts, index)) } : row,
  );
  return judge(budget, rows, count.local.subject(pod)).allowed;
}

/** What a count that wrote nothing says of one of its pods, turns aside. */
export function obstacleInForecast(rounds: readonly ReadOnlyRound[], pod: Pod, index: number): Obstacle | undefined {
  if (verdictOf(rounds, index)?.reason === "Surplus") return undefined;
  const under = (round: ReadOnlyRound): Obstacle | undefined => {
    const { budget } = round;
    const verdict = round.verdicts[index] ?? OUTDATED;
    const isContested = verdict.reason === "NoRoom" && fitsWithout(round, pod, ({ contested }) => contested);
    // A refusal that would outlast the lock says more than the lock does.
    if (!verdict.allowed && !isContested) return { verdict, budget };
    if (round.conflict && round.lockedFor !== pod.uid) return lockObstacle(budget, round.conflict);
    return isContested ? { verdict, budget, waitMs: 0 } : undefined;
  };
  return worstOf(rounds.map(under));
}

/** What an attempt says of a pod that it did not approve. `round` is the one that decided. */
export function obstacleInAttempt(
  { budget, count, verdicts, conflict }: Round,
  index: number,
  late: Verdict | undefined,
): Obstacle {
  if (conflict) return lockObstacle(budget, conflict);
  const verdict = verdicts[index] ?? OUTDATED;
  if (verdict.allowed) return { verdict: late ?? OUTDATED, budget, waitMs: 0 };
  // Slow rivals can each take the other's reservation for a lasting one, and a pod before this one may have left its room.
  const mayHaveRoom = total(count?.rows ?? [], "leaving") > 0 || verdicts.some(({ allowed }) => allowed);
  // A lock with no conflict means that the batch was larger than the surplus.
  const isWorthAnotherLook = verdict.reason === "LockHeld" || (verdict.reason === "NoRoom" && mayHaveRoom);
  return { verdict, budget, waitMs: isWorthAnotherLook ? 0 : undefined };
}
