// Answers ListStates, and remembers each caller's budgets so that its next call need neither ask nor hear what it has.
import type { MessageInitShape } from "@bufbuild/protobuf";
import type { BudgetStateSchema, ListStatesRequest, ListStatesResponseSchema } from "../../gen/state/v1/state_pb.js";
import type { Core } from "../core/core.js";
import type { Scope } from "../core/model/group.js";
import { plain } from "../core/model/text.js";
import { RefusalError } from "../core/model/verdict.js";
import type { ListedBudget } from "../core/peer-service.js";
import { type Identity, type ListQuery, MAX_QUERIES } from "../core/peers/peer.js";
import type { ReportedWait } from "../core/turns/turns.js";
import { BoundedMap } from "../support/bounded-map.js";
import type { Deadline } from "../support/time/deadline.js";
import { createSlicer, mapInSlices, type NextSlice } from "../support/time/slices.js";
import { countsToWire, groupKeysFromWire, identityFromWire, queryFromWire } from "./wire.js";

export const RESUME_MS = 30_000;
/** Of all the queries that are remembered, as JSON. Callers beyond that get no token. */
const MAX_REMEMBERED_BYTES = 16 * 1024 * 1024;
const MAX_TOKENS = 10_000;

type WireState = MessageInitShape<typeof BudgetStateSchema>;
type Response = MessageInitShape<typeof ListStatesResponseSchema>;

interface Subscription {
  readonly queries: readonly ListQuery[];
  readonly bytes: number;
  /** By position. */
  sent: readonly ListedBudget[];
}

function queryOf(wire: ListStatesRequest["budgets"][number], caller: Identity | undefined): ListQuery {
  const { name, hasPods, groupBy, forgetMissingAfterSeconds: afterSeconds, forgetMembers } = wire;
  const query = queryFromWire(wire, {
    name: plain(name, 253),
    cluster: caller?.uid,
    groupBy: groupKeysFromWire(groupBy),
    forgetting: afterSeconds === undefined ? undefined : { afterSeconds, members: forgetMembers.slice(0, 100) },
  });
  return { query, hasPods };
}

export class ListStatesServer {
  private readonly nextSlice: NextSlice;
  /** By token. */
  private readonly remembered: BoundedMap<Subscription>;

  constructor(private readonly core: Pick<Core, "service" | "cluster" | "clock">) {
    this.nextSlice = createSlicer(core.clock);
    this.remembered = new BoundedMap(MAX_TOKENS, { clock: core.clock, ms: RESUME_MS });
  }

  async answer({ budgets, cluster, resumeToken }: ListStatesRequest, deadline: Deadline): Promise<Response> {
    const { service } = this.core;
    const caller = identityFromWire(cluster);
    const subscription = resumeToken ? this.take(resumeToken) : await this.subscribe(budgets, caller);
    if (!subscription) return { cluster: service.identity };

    const listed = await service.list(subscription.queries, caller, deadline);
    const changed = new Map<number, WireState>();
    for (const [position, each] of listed.entries()) {
      await this.nextSlice();
      // The times of waits are never the same twice.
      const hasChanged = each.waits.size > 0 || !Bun.deepEquals(each, subscription.sent[position]);
      const { query } = subscription.queries[position] as ListQuery;
      if (hasChanged) changed.set(position, await this.stateOf(query, each));
    }
    subscription.sent = listed;
    return {
      cluster: service.identity,
      budgets: [...changed.values()],
      positions: resumeToken ? [...changed.keys()] : [],
      resumeToken: resumeToken === undefined ? undefined : this.remember(subscription),
    };
  }

  private async subscribe(budgets: ListStatesRequest["budgets"], caller: Identity | undefined): Promise<Subscription> {
    if (budgets.length > MAX_QUERIES) throw new RefusalError("InvalidRequest", `at most ${MAX_QUERIES} budgets a call`);
    const queries = await mapInSlices(budgets, this.nextSlice, (budget) => queryOf(budget, caller));
    const sizes = await mapInSlices(queries, this.nextSlice, (query) => JSON.stringify(query).length);
    return { queries, bytes: sizes.reduce((sum, size) => sum + size, 0), sent: [] };
  }

  private async stateOf(
    query: Scope,
    { summary, specSummary, knownClusters, waits }: ListedBudget,
  ): Promise<WireState> {
    const { counts, failure, groups = [], ofOtherGroups, overridden = [] } = summary;
    // A summary is as current as the watch caches that have not marked it.
    const ageMs = this.core.cluster.age();
    const waitsUnder = ({ selector }: Scope): readonly ReportedWait[] => waits.get(selector.key) ?? [];
    return {
      state: counts && countsToWire({ ...counts, ageMs, knownClusters }, waitsUnder(query)),
      error: failure,
      terms: specSummary ?? undefined,
      groups: await mapInSlices(groups, this.nextSlice, ({ labels, counts: own, scope }) => ({
        labels,
        state: countsToWire({ ...own, ageMs }, waitsUnder(scope)),
      })),
      overriddenPods: [...overridden],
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
