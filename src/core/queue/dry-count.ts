// Counts that write nothing anywhere. What they allow is not approved.

import type { Deadline } from "../../support/time/deadline.js";
import { scopesOf } from "../cache/watch-caches.js";
import type { ActiveLock } from "../leases/table.js";
import type { Target } from "../members/count.js";
import { uncheckable } from "../messages/refusals.js";
import { verdictFor } from "../messages/ruling.js";
import type { Budget } from "../model/budget.js";
import type { Scope } from "../model/group.js";
import type { CountQuery } from "../model/query.js";
import type { Verdict } from "../model/verdict.js";
import type { Reply } from "../peers/peer.js";
import { type BudgetResult, countFleet } from "../protocol/decide.js";
import type { ProtocolContext } from "../protocol/disruption.js";
import { localConflict } from "../protocol/locks.js";
import { assess } from "../rules/judge.js";

/** The lock that this replica knows of, without a call. */
export function knownLock({ cluster, table }: ProtocolContext, scope: Scope): ActiveLock | undefined {
  try {
    return scopesOf(cluster.caches, scope)
      .map((each) => table.peek(each).lock)
      .find(Boolean);
  } catch {
    // The Lease is unreadable, which the next count reports.
    return undefined;
  }
}

/** Counts as an attempt would, and judges each pod on its own. It never rejects. */
export async function dryCount(
  context: ProtocolContext,
  budget: Budget,
  targets: readonly Target[],
  deadline: Deadline,
): Promise<BudgetResult> {
  const { table, fleet } = context;
  try {
    const view = table.read(budget, deadline);
    const survey = (query: CountQuery): Promise<Reply[]> => fleet.survey(query, undefined, deadline);
    const pods = targets.map(({ pod }) => pod);
    const count = await countFleet(context, budget, pods, view, survey, deadline);
    // Up to 250 controllers wait under a budget, and the count sees most of their pods alike.
    const bySubject = new Map<string, Verdict>();
    const verdicts = targets.map((target) => {
      const subject = count.own.subject(target);
      return bySubject.getOrInsertComputed(JSON.stringify(subject), () => verdictFor(budget, count.rows, subject));
    });
    const lock = count.lockElsewhere ?? (await view).lock;
    const assessment = assess(budget, count.rows, count.own.spareAmong(targets));
    return { budget, verdicts, count, assessment, conflict: lock && localConflict(fleet, budget, lock) };
  } catch (error) {
    return { budget, verdicts: targets.map(() => uncheckable(budget, error)) };
  }
}
