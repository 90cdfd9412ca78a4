import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { Budget } from "../budget/budget.js";
import { isSamePod, type Pod } from "../budget/pod.js";
import { covering } from "../budget/triage.js";
import type { Verdict } from "../budget/verdict.js";
import type { Cache } from "../counting/cache.js";
import type { Effect } from "./reservation.js";

/** A pod that was read longer ago than this is read again before it is approved. */
const REREAD_MS = 1_000;

export interface Disruption extends Effect {
  readonly pod: Pod;
  /** The budget that decides. */
  readonly budget: Budget;
  /** Every budget that covers the pod. */
  readonly covering: readonly Budget[];
  /** False if a refusal would only be reported. */
  readonly isEnforced: boolean;
  readonly deadline: Deadline;
  /** Set if `pod` came from the cache while this live read was under way. */
  readonly liveRead?: Promise<Pod | undefined> | undefined;
}

/** A disruption that waits for a verdict. This is all that the code which schedules attempts gets to see. */
export interface Candidate extends Disruption {
  /** Whether the cache shows that the pod or its budgets have changed. It makes no call. */
  isOutdated(): boolean;
}

/** The two ends of a candidate that stay with the protocol and with whoever asked. */
export interface Nomination {
  readonly candidate: Candidate;
  /** Only an attempt resolves this, so a fault elsewhere can delay or refuse a pod, and never approve one. */
  readonly approval: Promise<Verdict>;
  /** Resolves to whether the pod and its budgets are still as they were read. */
  isCurrent(deadline: Deadline): Promise<boolean>;
  /** Returns false, and does nothing, if the request has been answered or its client has left. */
  approve(verdict: Verdict): boolean;
  close(): void;
}

function versionsOf(budgets: readonly Budget[]): string {
  return budgets
    .map(({ uid, generation }) => `${uid}@${generation}`)
    .sort()
    .join();
}

/**
 * A request may wait for as long as the webhook's timeout, and meanwhile its budget may be cut or its pod
 * get a pre-activity. It must be judged by what holds when it is approved, so any change starts it over.
 */
export function nominate(
  { cache, clock }: { readonly cache: Pick<Cache, "mirrors" | "live" | "budgets">; readonly clock: Clock },
  disruption: Disruption,
): Nomination {
  const { pod, deadline } = disruption;
  const { Pod: pods, XPodDisruptionBudget: budgets } = cache.mirrors;
  const approval = Promise.withResolvers<Verdict>();
  const versions = versionsOf(disruption.covering);
  const cachedAtFirst = pods.get(pod.namespace, pod.name);
  let latest = { at: clock.now(), read: disruption.liveRead ?? Promise.resolve(pod) };
  let isOpen = true;
  let wasWrongGuess = false;
  void latest.read
    .catch(() => undefined)
    .then((read) => {
      wasWrongGuess = !isSamePod(read, pod);
    });

  const coverAlike = (all: readonly Budget[]): boolean => versionsOf(covering(all, pod)) === versions;

  /** The cache may lag behind the live read, so only a change that arrives after that read says anything. */
  function podChanged(): boolean {
    const cached = pods.get(pod.namespace, pod.name);
    return cached !== cachedAtFirst && !isSamePod(cached, pod);
  }

  return {
    candidate: {
      ...disruption,
      isOutdated: () => wasWrongGuess || podChanged() || (budgets.usable() && !coverAlike(budgets.list(pod.namespace))),
    },
    approval: approval.promise,
    async isCurrent(time) {
      if (clock.now() - latest.at > REREAD_MS)
        latest = { at: clock.now(), read: cache.live.pod(pod.namespace, pod.name, time) };
      const [read, all] = await Promise.all([latest.read, cache.budgets(pod.namespace, time)]);
      return isSamePod(read, pod) && !podChanged() && coverAlike(all);
    },
    approve(verdict) {
      if (!isOpen || deadline.signal.aborted) return false;
      isOpen = false;
      approval.resolve(verdict);
      return true;
    },
    close() {
      isOpen = false;
    },
  };
}
