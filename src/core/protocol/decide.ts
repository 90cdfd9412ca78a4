import { type Assessment, assess } from "../budget/assessment.js";
import { type Budget, titleOf } from "../budget/budget.js";
import type { Row } from "../budget/counts.js";
import { judge } from "../budget/judge.js";
import type { Pod } from "../budget/pod.js";
import { plain } from "../budget/text.js";
import { refusalFor, refuse, type Verdict } from "../budget/verdict.js";
import type { FleetCount } from "./count.js";

/** A lock that is held for another disruption. */
export interface LockConflict {
  readonly cluster: string;
  readonly isLocal: boolean;
  readonly detail: string;
  /** Undefined from x-pdb. */
  readonly remainingMs: number | undefined;
  /** Its holder is past the point of stepping back, so it will last. */
  readonly settled: boolean;
}

/** What one count, or one failure to count, says about some pods. None of it is an approval yet. */
export interface Round {
  /** One for each pod, in their order. */
  readonly verdicts: readonly Verdict[];
  readonly count?: FleetCount;
  /** The fleet as it would be once the pods that are allowed here have gone. */
  readonly assessment?: Assessment;
  readonly conflict?: LockConflict | undefined;
  /** How long it took to ask the budget's probe and to remember the pods, if there was room. */
  readonly probeMs?: number;
}

/** Tells whoever asked to read the pod and its budgets again, and to start over. */
export const OUTDATED = refuse(
  "StaleView",
  "the pod or its budget changed while it was decided. It lifts with the next try.",
);

export function lockRefusal(
  budget: Budget,
  { cluster, detail, remainingMs = 5_000 }: Pick<LockConflict, "cluster" | "detail" | "remainingMs">,
): Verdict {
  return refuse(
    "LockHeld",
    `${titleOf(budget)} is locked in cluster ${cluster} for another disruption (${plain(detail)}). It lifts within ${Math.ceil(remainingMs / 1000)} s.`,
  );
}

export function uncheckable(budget: Budget, error: unknown): Verdict {
  return refusalFor(error, `${titleOf(budget)} cannot be checked: `);
}

/**
 * Judges pods that were reserved by one write. The count honours the reservations before that write, and
 * each pod here also lacks those allowed before it, just as if they had reserved one after another.
 * With `surplusOnly` the attempt holds no lock under a Serial budget, and so allows only what is not paced.
 */
export function decide(budget: Budget, count: FleetCount, pods: readonly Pod[], surplusOnly: boolean): Round {
  const [{ cluster } = { cluster: "" }, ...peers] = count.rows;
  const { counts } = count.local;
  const gone = new Set<string>();
  const rows = (): Row[] => [{ cluster, counts: { ...counts, healthy: counts.healthy - gone.size } }, ...peers];
  const verdicts = pods.map((pod) => {
    const subject = count.local.subject(pod);
    const verdict = judge(budget, rows(), { ...subject, healthy: subject.healthy && !gone.has(pod.uid) });
    if (surplusOnly && verdict.reason === "WithinBudget") {
      return lockRefusal(budget, { cluster, detail: "it admits one at a time", remainingMs: undefined });
    }
    if (verdict.allowed && subject.healthy) gone.add(pod.uid);
    return verdict;
  });
  return { verdicts, count, assessment: assess(budget, rows()) };
}
