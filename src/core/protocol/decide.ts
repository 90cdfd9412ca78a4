// Counts the fleet under one budget, and judges a batch of pods by such counts.

import { reach } from "../../support/telemetry/rare-branches.js";
import { sleep } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import { LOCK_MS } from "../leases/entries.js";
import type { View } from "../leases/table.js";
import type { Target } from "../members/count.js";
import { lockHeld, OUTDATED } from "../messages/refusals.js";
import { verdictFor } from "../messages/ruling.js";
import type { Budget } from "../model/budget.js";
import { isCounted, type Row, tooOldFor } from "../model/counts.js";
import { dependsOnSize } from "../model/limit.js";
import type { Pod } from "../model/pod.js";
import { type CountQuery, queryFor } from "../model/query.js";
import { assertInvariant, type Verdict } from "../model/verdict.js";
import type { Reply } from "../peers/peer.js";
import { type Assessment, assess, rowsWithout } from "../rules/judge.js";
import type { ProtocolContext } from "./disruption.js";
import type { LockConflict } from "./locks.js";
import { type ClusterCount, countCluster } from "./responder.js";

/** Every cluster's pods under one budget. */
export interface FleetCount extends ClusterCount {
  readonly budget: Budget;
  readonly replies: readonly Reply[];
  /** This cluster first, then one for each reply, and then those that we should have asked. */
  readonly rows: readonly Row[];
  /** On our clock, when the oldest view behind these rows was known to be current. */
  readonly asOf: number;
}

/** What one budget's count, or a failure to count, says about some pods. None of it is an approval yet. */
export interface BudgetResult {
  readonly budget: Budget;
  /** One for each pod, in their order. */
  readonly verdicts: readonly Verdict[];
  readonly count?: FleetCount | undefined;
  /** The fleet as it would be once the pods that are allowed here have gone. */
  readonly assessment?: Assessment;
  readonly conflict?: LockConflict | undefined;
}

/**
 * Each cluster says how old its view was when it answered, which was after we began. Subtracting that age
 * from the moment at which we began errs on the old side, and compares no two clocks (invariant 5).
 */
export async function countFleet(
  context: ProtocolContext,
  budget: Budget,
  pods: readonly Pod[],
  view: View | Promise<View>,
  survey: (query: CountQuery) => Promise<Reply[]>,
  deadline: Deadline,
): Promise<FleetCount> {
  const { fleet, clock } = context;
  const query = queryFor(budget, pods[0]);
  const began = clock.now();
  // The calls to the peers leave only once the thread is free, and then our count runs while they are away.
  const countHere = async (): Promise<ClusterCount> => {
    const [reserved] = await Promise.all([view, sleep(clock, 0)]);
    return await countCluster(context, query, reserved, pods, deadline);
  };
  const [replies, here] = await Promise.all([survey(query), countHere()]);

  const rows = [{ cluster: fleet.ownLabel, counts: here.counts }, ...fleet.rows(query, replies)];
  const ages = rows.filter(isCounted).map(({ counts }) => counts.ageMs);
  assertInvariant(5, Math.min(...ages) >= 0, "the age of a count is not a duration");
  return { ...here, budget, replies, rows, asOf: began - Math.max(...ages) };
}

/** Checks, apart from the arithmetic that found the room, that none of it comes from what we do not know. */
function assertRoomIsCertain({ budget, own, rows }: FleetCount): void {
  const needsSize = dependsOnSize(budget.limit);
  for (const row of rows) {
    const isKnown = isCounted(row)
      ? !(needsSize && row.counts.sizeError) && !row.counts.unshared?.length
      : budget.countsUnreachableAsDown && !needsSize;
    assertInvariant(4, isKnown, `cluster ${row.cluster} was not fully counted`);
    const isUsable = !isCounted(row) || !tooOldFor(own.query, row.counts);
    assertInvariant(10, isUsable, `cluster ${row.cluster} did not count as the budget needs`);
  }
}

/** For an attempt that has no lock although a budget is Serial, and so may allow only what is not paced. */
function surplusAlone({ budget, rows }: FleetCount, verdict: Verdict): Verdict {
  if (verdict.reason !== "WithinBudget") return verdict;
  reach("a batch is larger than the surplus");
  return lockHeld(budget, rows[0]?.cluster ?? "", "it admits one at a time", LOCK_MS);
}

/**
 * Judges pods that were reserved by one write. Each count honours the reservations before that write, and each pod
 * here also lacks those that every budget allowed before it, just as if they had reserved one after another.
 */
export function decide(
  counts: readonly FleetCount[],
  targets: readonly Target[],
  surplusOnly: boolean,
): BudgetResult[] {
  const running = counts.map((count) => ({ count, rows: count.rows, gone: [] as Pod[], verdicts: [] as Verdict[] }));
  for (const target of targets) {
    for (const { count, rows, gone, verdicts } of running) {
      const verdict = verdictFor(count.budget, rows, count.own.subject(target, gone));
      verdicts.push(surplusOnly ? surplusAlone(count, verdict) : verdict);
    }
    if (!running.every(({ verdicts }) => verdicts.at(-1)?.allowed)) continue;
    for (const each of running) {
      const subject = each.count.own.subject(target, each.gone);
      // A pod that is down keeps its member until it has gone, so that its approval makes no room.
      if (!subject.healthy) continue;
      each.gone.push(target.pod);
      each.rows = rowsWithout(each.rows, subject);
    }
  }
  return running.map(({ count, rows, gone, verdicts }) => {
    if (verdicts.some(({ allowed }) => allowed)) assertRoomIsCertain(count);
    const assessment = assess(count.budget, rows, count.own.spareAmong(targets, gone));
    return { budget: count.budget, verdicts, count, assessment };
  });
}

/** Of several verdicts on one pod, the one to give: a refusal that more room would not clear, then any, and a surplus last. */
function weightOf({ allowed, reason }: Verdict): number {
  if (allowed) return reason === "Surplus" ? 0 : 1;
  return reason === "NoRoom" || reason === "LockHeld" ? 2 : 3;
}

/** The result whose verdict on this pod stands for them all. A pod must pass in every one. */
export function decisiveResult(results: readonly BudgetResult[], index: number): BudgetResult | undefined {
  const weight = ({ verdicts }: BudgetResult): number => weightOf(verdicts[index] ?? OUTDATED);
  return results.toSorted((a, b) => weight(b) - weight(a))[0];
}

export function verdictOf(results: readonly BudgetResult[], index: number): Verdict {
  return decisiveResult(results, index)?.verdicts[index] ?? OUTDATED;
}
