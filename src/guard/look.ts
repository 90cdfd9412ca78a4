import type { Budget } from "../budget/budget.js";
import { type Standing, standingOf } from "../budget/judge.js";
import type { Pod } from "../budget/pod.js";
import type { Deadline } from "../time/deadline.js";
import { type Context, ownLabel } from "./context.js";
import { heldOutcome, judgeOutcome, type Outcome } from "./outcome.js";

export interface Sight {
  readonly standing: Standing;
  /** What an attempt for this pod would be told. An approval here admits nothing. */
  outcomeFor(pod: Pod): Outcome;
}

/** Counts the fleet without writing anything, anywhere. */
export async function look(context: Context, budget: Budget, pods: readonly Pod[], deadline: Deadline): Promise<Sight> {
  const { table, cache, fleet } = context;
  const own = ownLabel(context.self);
  const [replies, [view, census]] = await Promise.all([
    fleet.survey(budget, undefined, deadline),
    table.read(budget, deadline).then(async (view) => [view, await cache.count(budget, view, pods, deadline)] as const),
  ]);
  const rows = [{ cluster: own, counts: census.counts }, ...fleet.rows(replies, own)];
  return {
    standing: standingOf(budget, rows),
    outcomeFor(pod) {
      const outcome = judgeOutcome(budget, rows, census.subject(pod));
      // A refusal that would outlast the lock says more than the lock does.
      const isFinal = !outcome.verdict.allowed && outcome.retry === undefined;
      return view.lock && view.lock.uid !== pod.uid && !isFinal ? heldOutcome(budget, own, view.lock) : outcome;
    },
  };
}
