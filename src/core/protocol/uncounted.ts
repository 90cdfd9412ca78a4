import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import type { Budget } from "../budget/budget.js";
import { wholeSelector } from "../budget/group.js";
import { termOutside } from "../budget/labels.js";
import { isFinished, type Pod, standsAlone } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import { EVERYTHING, expressionsOf, parseSelector, type Selector, salvageSelector } from "../budget/selector.js";
import { covering, decidingBudgets } from "../budget/triage.js";
import type { Cache } from "../counting/cache.js";
import type { LeaseTable } from "../leases/table.js";
import { EMPTY_VIEW } from "../leases/view.js";
import type { NewUuid } from "./ports.js";
import { type Effect, entryId, reservationFor } from "./reservation.js";

const NO_JOB = parseSelector({ matchExpressions: [{ key: "batch.kubernetes.io/job-name", operator: "DoesNotExist" }] });

export interface UncountedOptions {
  readonly table: Pick<LeaseTable, "reserveUncounted" | "reserveLater" | "settle">;
  readonly cache: Pick<Cache, "budgets" | "select">;
  readonly clock: Clock;
  readonly newUuid: NewUuid;
}

export interface UncountedDisruption extends Effect {
  readonly namespace: string;
  /** Only its name if the pod could not be read. */
  readonly pod: Pod | string;
  /** A budget that covers the pod, if one is known. */
  readonly budget: Budget | undefined;
}

/** Undefined if the budgets cannot be listed. */
async function budgetsOf(
  { cache, clock }: UncountedOptions,
  { namespace, budget }: UncountedDisruption,
  deadline: Deadline,
): Promise<readonly Budget[] | undefined> {
  const list = (time: Deadline): Promise<readonly Budget[]> => cache.budgets(namespace, time);
  const all = await within(clock, deadline.remaining() / 2, deadline.signal, list).catch(() => undefined);
  return budget ? [budget, ...(all ?? []).filter(({ uid }) => uid !== budget.uid)] : all;
}

/**
 * The pods that one entry stands for, once the Lease has no space for one each. They are the budget's, less all that
 * this pod shows itself not to be: another budget's pods, and for a Job's pod those of no Job (invariant 11).
 */
function sharedSelector(pod: Pod | undefined, budget: Budget | undefined, all: readonly Budget[]): Selector {
  if (!pod) reach("a pod is reserved by its name");
  if (!pod || !budget) return EVERYTHING;
  const others = all.filter(({ isIdle }) => !isIdle).map(({ selector }) => selector);
  const terms = [NO_JOB, ...others].flatMap((selector) => termOutside(selector, pod.labels) ?? []);
  const own = expressionsOf(wholeSelector(budget).written);
  const { selector, fault } = salvageSelector({ matchExpressions: [...own, ...terms] });
  return fault ? wholeSelector(budget) : selector;
}

async function remember(
  { cache }: UncountedOptions,
  budget: Budget,
  pod: Pod | undefined,
  deadline: Deadline,
): Promise<void> {
  // A pod that never ran holds no place that would not be there without it.
  if (!pod || pod.phase === "Pending" || standsAlone(pod)) return;
  // Trouble with any other owner must not hold up a pod that needs no count.
  const selection = await cache.select({ ...budget, sizeOptional: true }, EMPTY_VIEW, [pod], deadline);
  await selection.remember([pod], deadline, !budget.sizeOptional);
}

/**
 * Every approval is visible (invariant 2), so a pod that goes without a count is reserved too. Only a pod
 * that is known to have no budget is spared the write (invariant 8): a failed read is no such knowledge.
 *
 * The pod goes even if this rejects. This replica then counts the reservation, and stores it as soon as it can and
 * before it stops. That is the one exception to invariant 9, and it lasts only while the Lease cannot be written.
 */
export async function reserveUncounted(
  options: UncountedOptions,
  disruption: UncountedDisruption,
  deadline: Deadline,
): Promise<void> {
  const { table, newUuid } = options;
  const { namespace, isUnwanted } = disruption;
  const pod = typeof disruption.pod === "string" ? undefined : disruption.pod;
  if (pod && (pod.terminating || isFinished(pod))) return;

  const all = await budgetsOf(options, disruption, deadline);
  const deciding = pod ? decidingBudgets(pod, covering(all ?? [], pod)) : [];
  const [budget] = deciding;
  const isUncovered = all !== undefined && (pod ? !budget : all.length === 0);
  if (isUncovered) return;

  const scope = { namespace, selector: sharedSelector(pod, budget, all ?? []) };
  const reservation = reservationFor(entryId(newUuid), disruption.pod, disruption);
  table.settle(reservation.id);
  const [reserved, remembered] = await Promise.allSettled([
    table.reserveUncounted(scope, reservation, deadline),
    isUnwanted || Promise.all(deciding.map((each) => remember(options, each, pod, deadline))),
  ]);
  const failure = [reserved, remembered].find((result) => result.status === "rejected");
  if (!failure) return;

  if (reserved.status === "rejected") table.reserveLater(scope, reservation);
  throw failure.reason;
}
