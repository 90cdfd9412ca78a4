import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import type { Budget } from "../budget/budget.js";
import { narrow, wholeSelector } from "../budget/group.js";
import { isFinished, type Pod } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import { parseSelector } from "../budget/selector.js";
import { covering } from "../budget/triage.js";
import type { Cache } from "../counting/cache.js";
import type { LeaseTable } from "../leases/table.js";
import type { NewUuid } from "./ports.js";
import { type Effect, entryId, reservationFor } from "./reservation.js";

export interface UncountedOptions {
  readonly table: Pick<LeaseTable, "reserveUncounted" | "reserveLater" | "settle" | "release">;
  readonly cache: Pick<Cache, "budgets" | "remember">;
  readonly clock: Clock;
  readonly newUuid: NewUuid;
}

export interface UncountedDisruption extends Effect {
  readonly namespace: string;
  /** Only its name if the pod could not be read. */
  readonly pod: Pod | string;
  /** A budget that covers the pod, if one is known. */
  readonly budget: Budget | undefined;
  /** The pod goes even if this fails, as it does under `suspend` or `--dry-run`. */
  readonly goesAnyway: boolean;
}

/** Undefined if the budgets cannot be listed. */
async function budgetsOf(
  { cache, clock }: UncountedOptions,
  { namespace, pod, budget }: UncountedDisruption,
  deadline: Deadline,
): Promise<readonly Budget[] | undefined> {
  if (budget) return [budget];
  const list = (time: Deadline): Promise<readonly Budget[]> => cache.budgets(namespace, time);
  const all = await within(clock, deadline.remaining() / 2, deadline.signal, list).catch(() => undefined);
  return all && typeof pod !== "string" ? covering(all, pod) : all;
}

/**
 * Every approval is visible (invariant 2), so a pod that goes without a count is reserved too. Only a pod
 * that is known to have no budget is spared the write (invariant 8): a failed read is no such knowledge.
 *
 * It rejects if the reservation is not stored, and the caller then refuses. Where the user was promised no
 * refusal, the pod goes, and this replica stores the reservation as soon as it can and before it stops.
 * That is the one exception to invariant 9, and it lasts only while the Lease cannot be written.
 */
export async function reserveUncounted(
  options: UncountedOptions,
  disruption: UncountedDisruption,
  deadline: Deadline,
): Promise<void> {
  const { table, cache, newUuid } = options;
  const { namespace, goesAnyway, isUnwanted } = disruption;
  const pod = typeof disruption.pod === "string" ? undefined : disruption.pod;
  if (pod && (pod.terminating || isFinished(pod))) return;

  const budgets = await budgetsOf(options, disruption, deadline);
  if (budgets?.length === 0) return;

  // With no budget known, an entry that must stand for many pods stands for the whole namespace.
  const budget = pod && budgets?.[0] && narrow(budgets[0], pod.labels);
  const scope = { namespace, selector: budget ? wholeSelector(budget) : parseSelector({}) };
  const reservation = reservationFor(entryId(newUuid), disruption.pod, disruption);
  if (!pod) reach("a pod is reserved by its name");
  table.settle(reservation.id);
  const [reserved, remembered] = await Promise.allSettled([
    table.reserveUncounted(scope, reservation, deadline),
    pod && budget && !isUnwanted ? cache.remember(budget, [pod], deadline) : undefined,
  ]);
  const failure = [reserved, remembered].find((result) => result.status === "rejected");
  if (!failure) return;

  if (!goesAnyway) void table.release(namespace, [reservation.id]);
  else if (reserved.status === "rejected") table.reserveLater(scope, reservation);
  throw failure.reason;
}
