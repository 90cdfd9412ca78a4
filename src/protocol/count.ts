import type { Budget } from "../budget/budget.js";
import { type Assessment, assess } from "../budget/judge.js";
import type { Pod } from "../budget/pod.js";
import type { View } from "../leases/view.js";
import type { Deadline } from "../time/deadline.js";
import { type Context, ownLabel } from "./context.js";
import { heldOutcome, judgeOutcome, type Outcome } from "./outcome.js";

export interface ReadOnlyCount {
  readonly assessment: Assessment;
  /** What an attempt for this pod would be told. An approval here admits nothing. */
  outcomeFor(pod: Pod): Outcome;
}

export interface Looking {
  readonly budget: Budget;
  readonly pods: readonly Pod[];
  readonly deadline: Deadline;
  /** Room that shows will be confirmed by an attempt, so it may be too much, though never too little. */
  readonly hopeful?: boolean;
}

/** Entries only take room away, so a hopeful look that knows of none need not read the store. */
async function viewFor({ table }: Context, { budget, deadline, hopeful }: Looking): Promise<View> {
  const known = hopeful ? table.peek(budget) : undefined;
  return known && !known.lock && known.reservations.length === 0 ? known : await table.read(budget, deadline);
}

/** Counts the fleet without writing anything, anywhere. */
export async function look(context: Context, looking: Looking): Promise<ReadOnlyCount> {
  const { cache, fleet } = context;
  const { budget, pods, deadline } = looking;
  const own = ownLabel(context.self);
  const [replies, [view, podCount]] = await Promise.all([
    fleet.survey(budget, undefined, deadline),
    viewFor(context, looking).then(async (view) => [view, await cache.count(budget, view, pods, deadline)] as const),
  ]);
  const rows = [{ cluster: own, counts: podCount.counts }, ...fleet.rows(replies, own)];
  return {
    assessment: assess(budget, rows),
    outcomeFor(pod) {
      const outcome = judgeOutcome(budget, rows, podCount.subject(pod));
      // A refusal that would outlast the lock says more than the lock does.
      const isFinal = !outcome.verdict.allowed && outcome.retry === undefined;
      return view.lock && view.lock.uid !== pod.uid && !isFinal ? heldOutcome(budget, own, view.lock) : outcome;
    },
  };
}
