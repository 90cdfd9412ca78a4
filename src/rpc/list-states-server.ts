// Answers ListStates, and remembers each caller's budgets so that its next call need neither ask nor hear what it has.
import type { MessageInitShape } from "@bufbuild/protobuf";
import type { BudgetStateSchema, ListStatesRequest, ListStatesResponseSchema } from "../../gen/state/v1/state_pb.js";
import type { Counts } from "../core/budget/counts.js";
import { plain } from "../core/budget/text.js";
import { RefusalError } from "../core/budget/verdict.js";
import type { Cache } from "../core/counting/cache.js";
import type { Identity } from "../core/protocol/ports.js";
import type { Topology } from "../core/protocol/topology.js";
import type { FleetWaits } from "../core/scheduling/fleet-waits.js";
import { type BudgetQuery, type Listed, type Lister, MAX_QUERIES } from "../core/status/listing.js";
import type { Clock } from "../support/time/clock.js";
import type { Deadline } from "../support/time/deadline.js";
import { ExpiringMap } from "../support/time/expiring-map.js";
import { createSlicer, mapInSlices, type NextSlice } from "../support/time/slices.js";
import { countsToWire, groupKeysFromWire, identityFromWire, queryFromWire } from "./wire.js";

export const RESUME_MS = 30_000;
/** Of all the queries that are remembered, as JSON. Callers beyond that get no token. */
const MAX_REMEMBERED_BYTES = 8 * 1024 * 1024;

type WireState = MessageInitShape<typeof BudgetStateSchema>;
type Response = MessageInitShape<typeof ListStatesResponseSchema>;

export interface ListStatesServerOptions {
  readonly self: Identity;
  readonly lister: Lister;
  readonly cache: Pick<Cache, "age">;
  readonly topology: Pick<Topology, "known" | "noteCaller">;
  readonly fleetWaits: Pick<FleetWaits, "report">;
  readonly clock: Clock;
}

/** What tells one answer for a budget from the next. */
interface Sent {
  readonly counts: Counts | undefined;
  readonly rest: string;
}

interface Subscription {
  readonly queries: readonly BudgetQuery[];
  readonly bytes: number;
  /** By position. Undefined for an answer with waits, whose times are never the same twice. */
  readonly sent: (Sent | undefined)[];
}

function queryOf(wire: ListStatesRequest["budgets"][number], caller: Identity | undefined): BudgetQuery {
  const { name, hasPods, groupBy, forgetMissingAfterSeconds: afterSeconds, forgetMembers } = wire;
  return {
    ...queryFromWire(wire),
    name: plain(name, 253),
    cluster: caller?.uid,
    hasPods,
    groupBy: groupKeysFromWire(groupBy),
    forgetting: afterSeconds === undefined ? undefined : { afterSeconds, members: forgetMembers.slice(0, 100) },
  };
}

export class ListStatesServer {
  private readonly options: ListStatesServerOptions;
  private readonly nextSlice: NextSlice;
  /** By token. */
  private readonly remembered: ExpiringMap<Subscription>;

  constructor(options: ListStatesServerOptions) {
    this.options = options;
    this.nextSlice = createSlicer(options.clock);
    this.remembered = new ExpiringMap(options.clock, RESUME_MS);
  }

  async answer({ budgets, cluster, resumeToken }: ListStatesRequest, deadline: Deadline): Promise<Response> {
    const { self, lister, topology } = this.options;
    const caller = identityFromWire(cluster);
    const subscription = resumeToken ? this.take(resumeToken) : await this.subscribe(budgets, caller);
    if (!subscription) return { cluster: self };

    const { queries, sent } = subscription;
    if (caller && caller.uid !== self.uid)
      for (const query of queries) topology.noteCaller(query, caller, query.hasPods === true);
    const changed = new Map<number, WireState>();
    for (const [position, listed] of (await lister(queries, deadline)).entries()) {
      await this.nextSlice();
      const query = queries[position] as BudgetQuery;
      const [before, now] = [sent[position], this.sentFor(query, listed)];
      sent[position] = now;
      if (!now || now.counts !== before?.counts || now.rest !== before?.rest)
        changed.set(position, await this.stateOf(query, listed));
    }
    return {
      cluster: self,
      budgets: [...changed.values()],
      positions: resumeToken ? [...changed.keys()] : [],
      resumeToken: resumeToken === undefined ? undefined : this.remember(subscription),
    };
  }

  private async subscribe(budgets: ListStatesRequest["budgets"], caller: Identity | undefined): Promise<Subscription> {
    if (budgets.length > MAX_QUERIES) throw new RefusalError("InvalidRequest", `at most ${MAX_QUERIES} budgets a call`);
    const queries: BudgetQuery[] = [];
    let bytes = 0;
    for (const budget of budgets) {
      await this.nextSlice();
      queries.push(queryOf(budget, caller));
      bytes += JSON.stringify(queries.at(-1)).length;
    }
    return { queries, bytes, sent: [] };
  }

  private sentFor(query: BudgetQuery, { counts, groups = [], failure, terms }: Listed): Sent | undefined {
    const { fleetWaits, topology } = this.options;
    const scopes = [query, ...groups.map((group) => group.query)];
    if (scopes.some((scope) => fleetWaits.report(scope).length > 0)) return undefined;
    return { counts, rest: JSON.stringify([failure, terms, topology.known(query)]) };
  }

  private async stateOf(
    query: BudgetQuery,
    { counts, failure, terms, groups = [], ofOtherGroups, overridden }: Listed,
  ): Promise<WireState> {
    const { cache, fleetWaits, topology } = this.options;
    // A count that is used again is as current as the mirrors that show it unchanged.
    const ageMs = cache.age();
    return {
      state:
        counts && countsToWire({ ...counts, ageMs, knownClusters: topology.known(query) }, fleetWaits.report(query)),
      error: failure,
      terms: terms ?? undefined,
      groups: await mapInSlices(groups, this.nextSlice, ({ labels, counts: own, query: scope }) => ({
        labels,
        state: countsToWire({ ...own, ageMs }, fleetWaits.report(scope)),
      })),
      overriddenPods: [...(overridden ?? [])],
      expectedInOtherGroups: ofOtherGroups?.expected,
    };
  }

  private remember(subscription: Subscription): string | undefined {
    const { bytes } = subscription;
    const rememberedBytes = this.remembered.values().reduce((sum, other) => sum + other.bytes, 0);
    if (bytes === 0 || rememberedBytes + bytes > MAX_REMEMBERED_BYTES) return undefined;
    const token = crypto.randomUUID();
    this.remembered.set(token, subscription);
    return token;
  }

  /** A token is good only once, so a caller whose answer was lost cannot miss the changes that were in it. */
  private take(token: string): Subscription | undefined {
    const subscription = this.remembered.get(token);
    this.remembered.delete(token);
    return subscription;
  }
}
