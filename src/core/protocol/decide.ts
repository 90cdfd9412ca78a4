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
import { OUTDATED } from "./refusals.js";

/** What one count, or one failure to count, says about some pods. None of it is an approval yet. */
export interface Round<R extends Reply = Reply> {
  readonly budget: Budget;
  /** One for each pod, in their order. */
  readonly verdicts: readonly Verdict[];
  readonly count?: FleetCount<R> | undefined;
  /** The fleet as it would be once the pods that are allowed here have gone. */
  readonly assessment?: Assessment;
  readonly conflict?: LockConflict | undefined;
  /** How long it took to ask the budget's probe and to remember the pods, if there was room. */
  readonly probeMs?: number;
}

/** One for each of the pods' budgets, or only the one that ended the count early. A pod must pass in them all. */
export type Rounds<R extends Reply = Reply> = readonly Round<R>[];

/** Of several verdicts on one pod, the one to give: a refusal that more room would not lift, then any, and a surplus last. */
function weightOf({ allowed, reason }: Verdict): number {
  if (allowed) return reason === "Surplus" ? 0 : 1;
  return reason === "NoRoom" || reason === "LockHeld" ? 2 : 3;
}

/** The round whose verdict on this pod stands for them all. */
export function decisiveRound<T extends Round>(rounds: readonly T[], index: number): T | undefined {
  const weight = ({ verdicts }: Round): number => weightOf(verdicts[index] ?? OUTDATED);
  return rounds.reduce<T | undefined>(
    (best, round) => (best && weight(best) >= weight(round) ? best : round),
    undefined,
  );
}

export function verdictOf(rounds: Rounds, index: number): Verdict | undefined {
  return decisiveRound(rounds, index)?.verdicts[index];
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
    assertInvariant(4, !row.counts.unshared?.length, `a namespace in cluster ${row.cluster} was not counted`);
    const isUsable = index === 0 || !tooOldFor(budget, row.counts);
    assertInvariant(10, isUsable, `cluster ${row.cluster} did not count as the budget needs`);
  }
}

/** One budget's count, as the pods of a batch are let go one after another. */
class RunningCount {
  private readonly count: FleetCount<FreshReply>;
  private readonly gone: Pod[] = [];
  private readonly verdicts: Verdict[] = [];
  private rows: readonly Row[];

  constructor(count: FleetCount<FreshReply>) {
    this.count = count;
    this.rows = count.rows;
  }

  /** With `surplusOnly` the attempt holds no lock although a budget is Serial, and so allows only what is not paced. */
  judge(pod: Pod, surplusOnly: boolean): Verdict {
    const { budget, local, rows } = this.count;
    let verdict = judge(budget, this.rows, local.subject(pod, this.gone));
    if (surplusOnly && verdict.reason === "WithinBudget") {
      reach("a batch is larger than the surplus");
      const cluster = rows[0]?.cluster ?? "";
      verdict = lockRefusal(budget, { cluster, detail: "it admits one at a time", remainingMs: undefined });
    }
    this.verdicts.push(verdict);
    return verdict;
  }

  letGo(pod: Pod): void {
    const subject = this.count.local.subject(pod, this.gone);
    // A pod that is down keeps its place until it has gone, so that its approval makes no room.
    if (!subject.healthy) return;
    this.gone.push(pod);
    this.rows = rowsWithout(this.rows, subject);
  }

  roundFor(pods: readonly Pod[]): Round<FreshReply> {
    const { count, verdicts, gone } = this;
    const { budget } = count;
    if (verdicts.some(({ allowed }) => allowed)) assertRoomIsCertain(budget, count.rows);
    return { budget, verdicts, count, assessment: assess(budget, this.rows, count.local.spareAmong(pods, gone)) };
  }
}

/**
 * Judges pods that were reserved by one write. Each count honours the reservations before that write, and each pod
 * here also lacks those that every budget allowed before it, just as if they had reserved one after another.
 */
export function decide(
  counts: readonly FleetCount<FreshReply>[],
  pods: readonly Pod[],
  surplusOnly: boolean,
): Rounds<FreshReply> {
  const running = counts.map((count) => new RunningCount(count));
  for (const pod of pods) {
    const verdicts = running.map((each) => each.judge(pod, surplusOnly));
    if (verdicts.every(({ allowed }) => allowed)) for (const each of running) each.letGo(pod);
  }
  return running.map((each) => each.roundFor(pods));
}
