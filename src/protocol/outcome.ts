import { type Budget, titleOf } from "../budget/budget.js";
import { type Row, total } from "../budget/counts.js";
import { assess, judge, type Subject } from "../budget/judge.js";
import { plain } from "../budget/text.js";
import { refusalFor, refuse, type Verdict } from "../budget/verdict.js";
import type { HeldLock } from "../leases/view.js";

/** What one try says about one candidate. */
export interface Outcome {
  readonly verdict: Verdict;
  /**
   * When a refusal is worth another try: "soon" if its cause may be a rival that is stepping back,
   * or the milliseconds until a lock ends.
   */
  readonly retry?: "soon" | number;
}

export const WRONG_GUESS = refuse("StaleView", "a pod changed while it was decided. It lifts with the next try.");

export function judgeOutcome(budget: Budget, rows: readonly Row[], subject: Subject): Outcome {
  const verdict = judge(budget, rows, subject);
  if (verdict.reason !== "NoRoom") return { verdict };
  const { healthy, desired } = assess(budget, rows);
  const atBest = healthy - Number(subject.healthy) + total(rows, "contested");
  return atBest >= desired ? { verdict, retry: "soon" } : { verdict };
}

export function lockRefusal(budget: Budget, cluster: string, detail: string, remainingMs: number | undefined): Verdict {
  const seconds = remainingMs === undefined ? 5 : Math.ceil(remainingMs / 1000);
  return refuse(
    "LockHeld",
    `${titleOf(budget)} is locked in cluster ${cluster} for another disruption (${plain(detail)}). It lifts within ${seconds} s.`,
  );
}

export function heldOutcome(budget: Budget, cluster: string, lock: HeldLock): Outcome {
  return {
    verdict: lockRefusal(budget, cluster, `held by ${lock.holder}`, lock.remainingMs),
    retry: lock.settled ? lock.remainingMs : "soon",
  };
}

export function uncheckable(budget: Budget, error: unknown): Verdict {
  return refusalFor(error, `${titleOf(budget)} cannot be checked: `);
}
