import type { Budget } from "./budget.js";
import type { Row } from "./counts.js";
import type { Pod } from "./pod.js";
import type { Effect } from "./reservation.js";
import type { Verdict } from "./verdict.js";

/** Someone wants a pod to go. */
export interface Request extends Effect {
  readonly namespace: string;
  readonly name: string;
  /** A delete or an update carries its pod. An eviction only names it. */
  readonly pod?: Pod | undefined;
  /** The UID that an eviction has as its precondition. */
  readonly uid?: string | undefined;
  /** Give the true verdict, and write nothing anywhere. */
  readonly dryRun: boolean;
  /** For a dry run whose caller may itself be the probe. */
  readonly skipProbe?: boolean;
  readonly user: string;
}

export interface Decision<V extends Verdict = Verdict> {
  readonly verdict: V;
  readonly pod?: Pod | undefined;
  /** The one that the verdict is about. */
  readonly budget?: Budget | undefined;
  /** All that had a say. */
  readonly budgets?: readonly Budget[] | undefined;
  /** The refusal that `--dry-run` or `enforcement: Warn` set aside. */
  readonly waived?: Verdict | undefined;
  /** Beside a native budget's refusal: why our budget has no room either. */
  readonly alsoNoRoom?: string | undefined;
  /** Several unsuspended budgets match the pod. */
  readonly hasSeveralBudgets?: boolean;
  /** For the garbage collector alone: when to try again. */
  readonly retryAfterSeconds?: number | undefined;
  readonly metLock?: boolean;
  /** How long the request was kept open for a lock to end. */
  readonly waitedMs?: number;
  /** Who is ahead of a client that waits, and for how long it has. */
  readonly queue?: string | undefined;
  /** The counts behind the refusal of a dry run. */
  readonly rows?: readonly Row[] | undefined;
  /** A write that failed without changing the verdict. */
  readonly writeError?: string | undefined;
}

export function isDelete({ action }: Request): boolean {
  return action === "delete" || action === "collection-delete";
}
