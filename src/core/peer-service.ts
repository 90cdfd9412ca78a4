// What this cluster answers to its peers. rpc/ only translates these calls, and the simulator makes them directly.

import type { Deadline } from "../support/time/deadline.js";
import { createSlicer, mapInSlices, type NextSlice } from "../support/time/slices.js";
import { scopesOf } from "./cache/watch-caches.js";
import type { Summary } from "./cluster/summary.js";
import type { Tracker } from "./cluster/tracker.js";
import type { Lock } from "./leases/entries.js";
import { summarizeSpec } from "./messages/spec-summary.js";
import type { Budget } from "./model/budget.js";
import type { Counts, KnownCluster } from "./model/counts.js";
import type { Scope } from "./model/group.js";
import type { CountQuery } from "./model/query.js";
import { plain } from "./model/text.js";
import type { Identity, ListQuery, LockAnswer, UnlockAnswer } from "./peers/peer.js";
import { respondWithCounts, respondWithLock } from "./protocol/responder.js";
import { knownLock } from "./queue/dry-count.js";
import type { QueueContext } from "./queue/request-queue.js";
import type { ReportedWait } from "./turns/turns.js";

/** Who calls, by the name in its certificate. */
export interface Caller {
  readonly name: string;
  /** False for the Go original, which does not say who waits in its cluster. */
  readonly takesTurns: boolean;
}

/** What comes with every count for a peer. */
export interface Reported {
  readonly counts: Counts;
  readonly waits: readonly ReportedWait[];
}

export interface ListedBudget {
  readonly summary: Summary;
  readonly specSummary: string | null;
  readonly knownClusters: readonly KnownCluster[];
  /** By the selector of the budget or of a group, for those under which someone waits. */
  readonly waits: ReadonlyMap<string, readonly ReportedWait[]>;
}

export class PeerService {
  private readonly nextSlice: NextSlice;

  constructor(
    readonly identity: Identity,
    private readonly context: QueueContext,
    private readonly tracker: Tracker,
  ) {
    this.nextSlice = createSlicer(context.clock);
  }

  async lock(
    query: CountQuery,
    holder: string,
    caller: Caller,
    deadline: Deadline,
  ): Promise<Omit<LockAnswer, "identity" | "counts"> & { state?: Reported | undefined }> {
    this.noteCall(query, caller);
    const { counts, refusedBy } = await respondWithLock(this.context, query, { holder, peer: caller.name }, deadline);
    if (!refusedBy) {
      return { acquired: true, error: "", state: counts && this.reported(query, counts) };
    }
    return { acquired: false, error: heldBy(refusedBy), holder: refusedBy.holder, remainingMs: refusedBy.remainingMs };
  }

  async unlock(scope: Scope, holder: string, deadline: Deadline): Promise<UnlockAnswer> {
    const { granted, view } = await this.context.table.unlock(scope, holder, deadline);
    return { unlocked: granted, error: granted ? "" : heldBy(view.lock) };
  }

  async state(query: CountQuery, caller: Caller, deadline: Deadline): Promise<Reported> {
    this.noteCall(query, caller);
    return this.reported(query, await respondWithCounts(this.context, query, deadline));
  }

  /** Reads the tracker, so it may lag a little. */
  async list(asked: readonly ListQuery[], caller: Identity | undefined, deadline: Deadline): Promise<ListedBudget[]> {
    const { fleet, turns } = this.context;
    if (caller && caller.uid !== this.identity.uid) {
      for (const { query, hasPods } of asked) fleet.topology.noteCaller(query, caller, hasPods);
    }
    const queries = asked.map(({ query }) => query);
    const summaries = await this.tracker.read(queries, deadline);
    return await mapInSlices(queries, this.nextSlice, (query, index) => {
      const summary = summaries[index] ?? {};
      const scopes = [query, ...(summary.groups ?? []).map(({ scope }) => scope)];
      const waits = scopes.map((scope) => [scope.selector.key, turns.report(scope)] as const);
      const ours = this.counterpartOf(query);
      return {
        summary,
        specSummary: ours ? summarizeSpec(ours) : null,
        knownClusters: fleet.topology.known(query),
        waits: new Map(waits.filter(([, reported]) => reported.length > 0)),
      };
    });
  }

  private reported(query: CountQuery, counts: Counts): Reported {
    const { fleet, turns } = this.context;
    return { counts: { ...counts, knownClusters: fleet.topology.known(query) }, waits: turns.report(query) };
  }

  /** A Go original that asks for a count is probably trying to disrupt a pod, and so gets a position in the queue. */
  private noteCall(query: CountQuery, { name, takesTurns }: Caller): void {
    if (takesTurns) return;
    const { cluster, turns, waits } = this.context;
    const alike = cluster.caches.XPodDisruptionBudget.withKey(query.namespace, query.selector.key);
    const budget = alike.find(({ groupBy }) => groupBy.length === 0);
    const lock = knownLock(this.context, query);
    if (budget) {
      waits.noteGoOriginal(budget, name, turns.lacksRoom(query) || (lock !== undefined && lock.peer !== name));
    }
  }

  /** This cluster's budget that is most like the query. */
  private counterpartOf(query: CountQuery): Budget | undefined {
    const { caches } = this.context.cluster;
    const budgets = caches.XPodDisruptionBudget;
    const namespaces = scopesOf(caches, query).map(({ namespace }) => namespace);
    const alike = namespaces.flatMap((namespace) => budgets.withKey(namespace, query.selector.key));
    const namesakes = namespaces.flatMap((namespace) => budgets.get(namespace, query.name ?? "") ?? []);
    return alike.find(({ name }) => name === query.name) ?? alike[0] ?? namesakes[0];
  }
}

function heldBy(lock: Lock | undefined): string {
  return `held by ${plain(lock?.holder ?? "")}`;
}
