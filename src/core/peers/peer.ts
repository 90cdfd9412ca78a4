import type { Deadline } from "../../support/time/deadline.js";
import type { Summary } from "../cluster/summary.js";
import type { Counts } from "../model/counts.js";
import type { Scope } from "../model/group.js";
import type { CountQuery } from "../model/query.js";

export const PEER_CALL_MS = 2_000;

export interface Identity {
  /** Tells clusters apart. */
  readonly uid: string;
  /** For people. It may be empty, and two clusters may share one. */
  readonly name: string;
}

export interface StateAnswer {
  /** Undefined from the Go original. */
  readonly identity: Identity | undefined;
  readonly counts: Counts;
}

export interface LockAnswer {
  readonly identity: Identity | undefined;
  readonly acquired: boolean;
  /** Undefined from the Go original, and when the lock was not acquired. */
  readonly counts?: Counts | undefined;
  readonly error: string;
  /** Of the lock that is in the way. Both are undefined from the Go original. */
  readonly holder?: string | undefined;
  readonly remainingMs?: number | undefined;
}

export interface UnlockAnswer {
  readonly unlocked: boolean;
  readonly error: string;
}

export const MAX_QUERIES = 500;

export interface ListQuery {
  readonly query: CountQuery;
  /** Whether the cluster that asks has pods under it. */
  readonly hasPods: boolean;
}

export interface ListAnswer {
  readonly identity: Identity | undefined;
  /** One for each query. */
  readonly summaries: readonly Summary[];
}

/** Another cluster's guard. A call that gets no valid answer throws. */
export interface Peer {
  readonly endpoint: string;
  lock(query: CountQuery, holder: string, deadline: Deadline): Promise<LockAnswer>;
  unlock(scope: Scope, holder: string, deadline: Deadline): Promise<UnlockAnswer>;
  state(query: CountQuery, deadline: Deadline): Promise<StateAnswer>;
  /** Undefined from the Go original, which has no such call. With `isOversize`, a failure says nothing of the peer's health. */
  list(queries: readonly ListQuery[], deadline: Deadline, isOversize: boolean): Promise<ListAnswer | undefined>;
}

/** One peer's part in a count: counts, a failure, or someone else's lock. */
export interface Reply {
  readonly peer: Peer;
  readonly identity?: Identity | undefined;
  readonly counts?: Counts | undefined;
  readonly failure?: string | undefined;
  readonly lockRefusal?: LockAnswer | undefined;
  readonly tookMs?: number;
}
