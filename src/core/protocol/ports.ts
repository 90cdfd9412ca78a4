import type { Deadline } from "../../support/time/deadline.js";
import type { Budget } from "../budget/budget.js";
import type { Counts, Query } from "../budget/counts.js";
import type { Pod } from "../budget/pod.js";
import type { Scope } from "../budget/selector.js";

export interface Identity {
  /** Tells clusters apart. */
  readonly uid: string;
  /** For people. It may be empty, and two clusters may share one. */
  readonly name: string;
}

export interface StateAnswer {
  /** Undefined from x-pdb. */
  readonly identity: Identity | undefined;
  readonly counts: Counts;
}

export interface LockAnswer {
  readonly identity: Identity | undefined;
  readonly acquired: boolean;
  /** Undefined from x-pdb, and when the lock was not acquired. */
  readonly counts?: Counts | undefined;
  readonly error: string;
  /** Of the lock that is in the way. Both are undefined from x-pdb. */
  readonly holder?: string | undefined;
  readonly remainingMs?: number | undefined;
}

export interface UnlockAnswer {
  readonly unlocked: boolean;
  readonly error: string;
}

/** Another cluster's guard. A call that gets no valid answer throws. */
export interface Peer {
  readonly endpoint: string;
  lock(query: Query, holder: string, deadline: Deadline): Promise<LockAnswer>;
  unlock(scope: Scope, holder: string, deadline: Deadline): Promise<UnlockAnswer>;
  state(query: Query, deadline: Deadline): Promise<StateAnswer>;
}

/** One peer's part in a count: counts, a failure, or someone else's lock. */
export interface Reply {
  readonly peer: Peer;
  readonly identity?: Identity | undefined;
  readonly counts?: Counts | undefined;
  readonly failure?: string | undefined;
  readonly held?: LockAnswer | undefined;
  readonly tookMs?: number;
}

/**
 * A reply that the peer gave to this very count, after it had read its Lease. An attempt decides on no other
 * kind, so the compiler keeps reused and estimated replies from an approval.
 */
export interface FreshReply extends Reply {
  readonly source: "survey";
}

export interface ProbeAnswer {
  readonly allowed: boolean;
  readonly error: string;
  readonly reason: string;
}

export type AskProbe = (endpoint: string, budget: Budget, pod: Pod, deadline: Deadline) => Promise<ProbeAnswer>;

export type NewUuid = () => string;
