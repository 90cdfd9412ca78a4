import type { Deadline } from "../../support/time/deadline.js";
import type { Budget, Budgets } from "../budget/budget.js";
import type { Pod } from "../budget/pod.js";
import type { Effect } from "./reservation.js";

export interface Disruption extends Effect {
  readonly pod: Pod;
  /** The budgets that decide. */
  readonly budgets: Budgets;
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
