// What real controllers need of a budget that holds the pods of a deleted owner.
import type { Clock } from "../../support/time/clock.js";
import { type Budget, titleOf } from "../budget/budget.js";
import { wholeSelector } from "../budget/group.js";
import type { Pod } from "../budget/pod.js";
import { matches } from "../budget/selector.js";
import { refuse, type Verdict } from "../budget/verdict.js";
import type { Mirror } from "../cache/mirror.js";
import { watchedKindOf } from "../cache/owner.js";
import { isPresent } from "../counting/members.js";

const RETRY_SECONDS = 2;
/** The collector has 20 workers for the whole cluster, and a retry keeps one busy. This is for each replica. */
const MAX_RETRYING = 5;
/** The pods further down a StatefulSet's order have longer to wait, and are left to the collector's own back-off. */
const MAX_RETRYING_RANK = 3;

const ordinalOf = ({ name }: Pod): number => Number(name.slice(name.lastIndexOf("-") + 1));

/**
 * The pods that must go before this one, the first of them first. A new StatefulSet makes its pods in order, and stops
 * at one whose name is still taken. If a later pod went first, nothing would replace it, and the budget would stay full.
 */
export function podsAhead(pods: Mirror<Pod>, budget: Budget, pod: Pod): Pod[] {
  if (!pod.owner || watchedKindOf(pod.owner) !== "StatefulSet") return [];
  const isAhead = (other: Pod): boolean =>
    isPresent(other) && ordinalOf(other) < ordinalOf(pod) && matches(wholeSelector(budget), other.labels);
  return pods
    .withKey(pod.namespace, pod.owner.uid)
    .filter(isAhead)
    .sort((a, b) => ordinalOf(a) - ordinalOf(b));
}

export function orderRefusal(budget: Budget, [first]: readonly Pod[]): Verdict | undefined {
  if (!first) return undefined;
  return refuse(
    "WaitingForTurn",
    `${titleOf(budget)} holds the pods of a deleted StatefulSet, and lets them go in the order in which a new one replaces them. It lifts when ${first.name} has gone.`,
  );
}

/**
 * The garbage collector backs off for up to 16 minutes, and no change to a pod wakes it. But its client follows a
 * Retry-After ten times before it counts one failure, so a few held pods at a time get one.
 */
export class CollectorRetries {
  private readonly clock: Clock;
  /** By a pod's UID: when it was last told to come back. */
  private readonly toldAt = new Map<string, number>();

  constructor(clock: Clock) {
    this.clock = clock;
  }

  /** `rank` is the number of pods that must go before it. */
  secondsFor({ uid }: Pod, rank: number): number | undefined {
    const now = this.clock.now();
    for (const [other, at] of this.toldAt) if (now - at > 2_500 * RETRY_SECONDS) this.toldAt.delete(other);
    if (rank >= MAX_RETRYING_RANK || (this.toldAt.size >= MAX_RETRYING && !this.toldAt.has(uid))) return undefined;
    this.toldAt.set(uid, now);
    return RETRY_SECONDS;
  }
}
