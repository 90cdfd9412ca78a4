import { type Assessment, assess } from "../budget/assessment.js";
import type { Budget } from "../budget/budget.js";
import { isCounted, type Row, tooOldFor } from "../budget/counts.js";
import { assertInvariant } from "../budget/invariant.js";
import { judge, rowsWithout } from "../budget/judge.js";
import { dependsOnSize } from "../budget/limit.js";
import type { Pod } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import type { Verdict } from "../budget/verdict.js";
import type { FleetCount } from "./count.js";
import { type LockConflict, lockRefusal } from "./lock-conflict.js";
import type { FreshReply, Reply } from "./ports.js";

/** What one count, or one failure to count, says about some pods. None of it is an approval yet. */
export interface Round<R extends Reply = Reply> {
  /** One for each pod, in their order. */
  readonly verdicts: readonly Verdict[];
  readonly count?: FleetCount<R> | undefined;
  /** The fleet as it would be once the pods that are allowed here have gone. */
  readonly assessment?: Assessment;
  readonly conflict?: LockConflict | undefined;
  /** How long it took to ask the budget's probe and to remember the pods, if there was room. */
  readonly probeMs?: number;
}

/** Checks, apart from the arithmetic that found the room, that none of it comes from what we do not know. */
function assertRoomIsCertain(budget: Budget, rows: readonly Row[]): void {
  const needsSize = dependsOnSize(budget.limit);
  for (const [index, row] of rows.entries()) {
    if (!isCounted(row)) {
      assertInvariant(4, budget.countsUnreachableAsDown && !needsSize, `cluster ${row.cluster} was not counted`);
      continue;
    }
    assertInvariant(4, !(needsSize && row.counts.sizeError), `the size of cluster ${row.cluster} is not known`);
    const isUsable = index === 0 || !tooOldFor(budget, row.counts);
    assertInvariant(10, isUsable, `cluster ${row.cluster} did not count as the budget needs`);
  }
}

/**
 * Judges pods that were reserved by one write. The count honours the reservations before that write, and
 * each pod here also lacks those allowed before it, just as if they had reserved one after another.
 * With `surplusOnly` the attempt holds no lock under a Serial budget, and so allows only what is not paced.
 */
export function decide(
  budget: Budget,
  count: FleetCount<FreshReply>,
  pods: readonly Pod[],
  surplusOnly: boolean,
): Round<FreshReply> {
  const gone: Pod[] = [];
  const verdicts: Verdict[] = [];
  let { rows } = count;
  for (const pod of pods) {
    const subject = count.local.subject(pod, gone);
    const verdict = judge(budget, rows, subject);
    if (surplusOnly && verdict.reason === "WithinBudget") {
      reach("a batch is larger than the surplus");
      const cluster = count.rows[0]?.cluster ?? "";
      verdicts.push(lockRefusal(budget, { cluster, detail: "it admits one at a time", remainingMs: undefined }));
      continue;
    }
    // A pod that is down keeps its place until it has gone, so that its approval makes no room.
    if (verdict.allowed && subject.healthy) {
      gone.push(pod);
      rows = rowsWithout(rows, subject);
    }
    verdicts.push(verdict);
  }
  if (verdicts.some(({ allowed }) => allowed)) assertRoomIsCertain(budget, count.rows);
  return { verdicts, count, assessment: assess(budget, rows, count.local.spareAmong(pods, gone)) };
}
