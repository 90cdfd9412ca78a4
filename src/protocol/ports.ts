import type { Budget } from "../budget/budget.js";
import type { Counts } from "../budget/counts.js";
import type { Pod } from "../budget/pod.js";
import type { Scope } from "../budget/selector.js";
import type { Deadline } from "../time/deadline.js";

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
  lock(scope: Scope, holder: string, deadline: Deadline): Promise<LockAnswer>;
  unlock(scope: Scope, holder: string, deadline: Deadline): Promise<UnlockAnswer>;
  state(scope: Scope, deadline: Deadline): Promise<StateAnswer>;
}

export interface ProbeAnswer {
  readonly allowed: boolean;
  readonly error: string;
  readonly reason: string;
}

export type AskProbe = (endpoint: string, budget: Budget, pod: Pod, deadline: Deadline) => Promise<ProbeAnswer>;

/** Tells a pod's owner that a disruption waits for its pre-activities. */
export type MarkPod = (pod: Pod, deadline: Deadline) => Promise<void>;

/** One pod's wish to go, under one budget. */
export interface Candidate {
  readonly pod: Pod;
  readonly budget: Budget;
  readonly collection: boolean;
  readonly deadline: Deadline;
  /** Set while `pod` is only a guess from the cache. It may be reserved meanwhile, but not approved. */
  readonly confirmed?: Promise<boolean> | undefined;
}

export interface Random {
  /** In [0, 1). */
  random(): number;
  uuid(): string;
}
