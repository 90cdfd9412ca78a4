// What real controllers need of a budget that retains the pods of a deleted owner.

import { BoundedMap } from "../../support/bounded-map.js";
import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { WatchCache } from "../cache/watch-cache.js";
import type { LocalCluster } from "../cluster/cluster.js";
import { EMPTY_VIEW } from "../leases/table.js";
import { type Budget, type Budgets, titleOf } from "../model/budget.js";
import { budgetSelector } from "../model/group.js";
import { watchedKindOf } from "../model/owner.js";
import { isPresent, type Pod } from "../model/pod.js";
import { queryFor } from "../model/query.js";
import { matches } from "../model/selector.js";
import { type Refusal, refuse } from "../model/verdict.js";

const RETRY_SECONDS = 2;
/** The collector has 20 workers for the whole cluster, and a retry keeps one busy. This is for each replica. */
const MAX_RETRYING = 5;
/** The pods further down a StatefulSet's order have longer to wait, and are left to the collector's own back-off. */
const MAX_RETRYING_RANK = 3;

const ordinalOf = ({ name }: Pod): number => Number(name.slice(name.lastIndexOf("-") + 1));

/** Those of the budgets that still count a pod whose owner has been deleted. */
export async function budgetsThatRetain(
  cluster: LocalCluster,
  budgets: Budgets,
  pod: Pod,
  deadline: Deadline,
): Promise<Budget[]> {
  const retaining = budgets.filter(({ retainsDeletedOwners }) => retainsDeletedOwners);
  const counts = await Promise.all(
    retaining.map((budget) =>
      cluster.count(queryFor({ ...budget, sizeOptional: true }, pod), EMPTY_VIEW, [pod], deadline),
    ),
  );
  return retaining.filter((_, index) => counts[index]?.workloads.some(({ pods }) => pods.has(pod.uid)));
}

/**
 * The pods that must go before this one, the first of them first. A new StatefulSet makes its pods in order, and stops
 * at one whose name is still taken. If a later pod went first, nothing would replace it, and the budget would stay full.
 */
export function podsAhead(pods: WatchCache<Pod>, budget: Budget, pod: Pod): Pod[] {
  if (!pod.owner || watchedKindOf(pod.owner) !== "StatefulSet") return [];
  const isAhead = (other: Pod): boolean =>
    isPresent(other) && ordinalOf(other) < ordinalOf(pod) && matches(budgetSelector(budget), other.labels);
  return pods
    .withKey(pod.namespace, pod.owner.uid)
    .filter(isAhead)
    .sort((a, b) => ordinalOf(a) - ordinalOf(b));
}

export function orderRefusal(budget: Budget, [first]: readonly Pod[]): Refusal | undefined {
  if (!first) return undefined;
  return refuse(
    "WaitingForTurn",
    `${titleOf(budget)} holds the pods of a deleted StatefulSet, and lets them go in the order in which a new one replaces them. It lifts when ${first.name} has gone.`,
  );
}

/**
 * The garbage collector backs off for up to 16 minutes, and no change to a pod wakes it. But its client follows a
 * Retry-After ten times before it counts one failure, so a few retained pods at a time get one.
 */
export class CollectorRetries {
  /** The UIDs of the pods that it was lately told to come back for. */
  private readonly retrying: BoundedMap<boolean>;

  constructor(clock: Clock) {
    this.retrying = new BoundedMap(MAX_RETRYING, { clock, ms: 2_500 * RETRY_SECONDS });
  }

  /** `rank` is the number of pods that must go before it. */
  secondsFor({ uid }: Pod, rank: number): number | undefined {
    if (rank >= MAX_RETRYING_RANK || (this.retrying.size() >= MAX_RETRYING && !this.retrying.get(uid))) {
      return undefined;
    }
    this.retrying.set(uid, true);
    return RETRY_SECONDS;
  }
}
