import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import { assess } from "../budget/assessment.js";
import type { Budget } from "../budget/budget.js";
import type { Counts, Query } from "../budget/counts.js";
import { judge } from "../budget/judge.js";
import type { Pod } from "../budget/pod.js";
import type { Scope } from "../budget/selector.js";
import type { Verdict } from "../budget/verdict.js";
import type { Cache } from "../counting/cache.js";
import { scopesOf, withOtherNamespaces } from "../counting/namespaces.js";
import { Tally } from "../counting/tally.js";
import type { LeaseTable } from "../leases/table.js";
import type { HeldLock, View } from "../leases/view.js";
import { type CountRequest, countFleet, type FleetCount } from "../protocol/count.js";
import type { Round } from "../protocol/decide.js";
import { type Fleet, replyOf } from "../protocol/fleet.js";
import { localConflict, lockedElsewhere } from "../protocol/lock-conflict.js";
import type { Peer, Reply, StateAnswer } from "../protocol/ports.js";
import { uncheckable } from "../protocol/refusals.js";
import type { EstimatedReply, RecentReplies } from "./recent-replies.js";

export interface EstimatingPeer extends Peer {
  /** Like `state`, but the peer need not read its Lease. The protocol knows nothing of this call. */
  estimate(query: Query, deadline: Deadline): Promise<StateAnswer>;
}

export interface ReadOnlyRound extends Round {
  /** The pod that the lock in `conflict` was taken for, which that lock does not stop. */
  readonly lockedFor?: string | undefined;
}

export interface ForecasterOptions {
  readonly table: Pick<LeaseTable, "read" | "peek">;
  readonly cache: Pick<Cache, "mirrors" | "select" | "selectElsewhere">;
  readonly fleet: Fleet<EstimatingPeer>;
  readonly recent: RecentReplies;
  readonly clock: Clock;
}

/** Up to 250 controllers wait under a budget, and the count sees most of their pods alike. */
function judgeEach({ budget, rows, local }: FleetCount, pods: readonly Pod[]): Verdict[] {
  const verdicts = new Map<string, Verdict>();
  return pods.map((pod) => {
    const subject = local.subject(pod);
    return verdicts.getOrInsertComputed(JSON.stringify(subject), () => judge(budget, rows, subject));
  });
}

/** Judges each pod on its own, and writes nothing anywhere. It never rejects, and what it allows is not approved. */
export class Forecaster {
  private readonly options: ForecasterOptions;

  constructor(options: ForecasterOptions) {
    this.options = options;
  }

  /** The lock that this replica knows of, without a call. */
  lockOn(query: Query): HeldLock | undefined {
    const { cache, table } = this.options;
    try {
      return scopesOf(cache.mirrors, query)
        .map((scope) => table.peek(scope).lock)
        .find(Boolean);
    } catch {
      // The Lease is unreadable, which the next count reports.
      return undefined;
    }
  }

  /** Counts as an attempt would. */
  count(budget: Budget, pods: readonly Pod[], deadline: Deadline): Promise<ReadOnlyRound> {
    const { table, fleet } = this.options;
    const survey = (): Promise<Reply[]> => fleet.survey(budget, undefined, deadline);
    return this.judge({ budget, pods, survey, deadline }, (scope) => table.read(scope, deadline));
  }

  /** May find too much room, since it spares the calls that could only show less. */
  async estimate(budget: Budget, pods: readonly Pod[], deadline: Deadline): Promise<ReadOnlyRound> {
    const { fleet } = this.options;
    // A lock means that a pod has just gone somewhere, so what the peers last said is known to be old.
    if (this.lockOn(budget)) return await this.count(budget, pods, deadline);
    const survey = (): Promise<EstimatedReply[]> =>
      fleet.gather(deadline, (peer, call) => this.estimateOf(peer, budget, call));
    return await this.judge({ budget, pods, survey, deadline }, (scope) => this.estimatedView(scope, deadline));
  }

  /** This cluster's side of a peer's estimate. */
  async estimateOwn(query: Query, deadline: Deadline): Promise<Counts> {
    const { cache } = this.options;
    const read = (scope: Scope): Promise<View> => this.estimatedView(scope, deadline);
    const selection = await cache.select(query, await read(query), [], deadline);
    return withOtherNamespaces(new Tally(selection).counts, await cache.selectElsewhere(query, read, deadline));
  }

  /** The read of the Lease is spared while we know of no entry in it. */
  private async estimatedView(scope: Scope, deadline: Deadline): Promise<View> {
    const known = this.options.table.peek(scope);
    if (!known.lock && known.reservations.length === 0) return known;
    return await this.options.table.read(scope, deadline);
  }

  private async estimateOf(peer: EstimatingPeer, query: Query, deadline: Deadline): Promise<EstimatedReply> {
    const { recent, clock } = this.options;
    const reused = recent.reuse(query, peer);
    if (reused) return reused;
    const reply = await replyOf(clock, peer, () => peer.estimate(query, deadline));
    recent.note(query, reply);
    return { ...reply, source: "estimate" };
  }

  private async judge(
    request: Omit<CountRequest<Reply>, "reservations" | "readElsewhere">,
    read: (scope: Scope) => Promise<View>,
  ): Promise<ReadOnlyRound> {
    const { budget, pods } = request;
    try {
      const reading = read(budget);
      const count = await countFleet(this.options, { ...request, reservations: reading, readElsewhere: read });
      const view = lockedElsewhere(count.elsewhere) ?? (await reading);
      return {
        budget,
        verdicts: judgeEach(count, pods),
        count,
        assessment: assess(budget, count.rows, count.local.spareAmong(pods)),
        conflict: localConflict(this.options.fleet.ownLabel, view),
        lockedFor: view.lock?.uid,
      };
    } catch (error) {
      return { budget, verdicts: pods.map(() => uncheckable(budget, error)) };
    }
  }
}
