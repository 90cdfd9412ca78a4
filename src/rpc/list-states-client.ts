// Asks a peer about many budgets, and from the second time on only for what has changed.
import type { MessageInitShape } from "@bufbuild/protobuf";
import type {
  BudgetQuerySchema,
  BudgetState,
  Cluster,
  GetStateResponse,
  ListStatesRequestSchema,
  ListStatesResponse,
} from "../../gen/state/v1/state_pb.js";
import type { Summary } from "../core/cluster/summary.js";
import { type Counts, LISTED_PODS, NO_COUNTS } from "../core/model/counts.js";
import { type Scope, scopeOfGroup } from "../core/model/group.js";
import type { CountQuery } from "../core/model/query.js";
import { isObjectName, plain } from "../core/model/text.js";
import type { Identity, ListAnswer, ListQuery } from "../core/peers/peer.js";
import { BoundedMap } from "../support/bounded-map.js";
import { createSlicer, mapInSlices } from "../support/time/slices.js";
import { systemClock } from "../support/time/system-clock.js";
import { RESUME_MS } from "./list-states-server.js";
import { identityFromWire, queryToWire } from "./wire.js";

const MAX_CALLS = 10_000;

type Send = (request: MessageInitShape<typeof ListStatesRequestSchema>) => Promise<ListStatesResponse>;

export interface ListStatesClientOptions {
  readonly self: Identity | undefined;
  /** Reads counts, and passes on who waits there. */
  readonly countsOf: (scope: Scope, state: GetStateResponse, cluster: Cluster | undefined) => Counts;
  readonly onNoWaits: (scope: Scope, cluster: Cluster | undefined) => void;
}

interface Answered {
  readonly queries: readonly ListQuery[];
  readonly summaries: readonly Summary[];
  readonly response: Pick<ListStatesResponse, "cluster" | "resumeToken">;
}

function isSameQuery({ query, hasPods }: ListQuery, other: ListQuery | undefined): boolean {
  return hasPods === other?.hasPods && query.key === other.query.key;
}

export class ListStatesClient {
  private readonly options: ListStatesClientOptions;
  /** By the first of their queries. */
  private readonly earlier = new BoundedMap<Answered>(MAX_CALLS, { clock: systemClock, ms: RESUME_MS });
  private readonly nextSlice = createSlicer(systemClock);

  constructor(options: ListStatesClientOptions) {
    this.options = options;
  }

  async ask(queries: readonly ListQuery[], send: Send): Promise<ListAnswer> {
    const key = queries[0]?.query.key ?? "";
    const answered =
      (await this.askForChanges(queries, this.earlier.get(key), send)) ?? (await this.askAll(queries, send));
    const { cluster, resumeToken } = answered.response;
    this.earlier.set(key, { ...answered, response: { cluster, resumeToken } });
    return { identity: identityFromWire(cluster), summaries: answered.summaries };
  }

  private async askAll(queries: readonly ListQuery[], send: Send): Promise<Answered> {
    const budgets = await mapInSlices(queries, this.nextSlice, (query) => this.toWire(query));
    const response = await send({ budgets, cluster: this.options.self, resumeToken: "" });
    if (response.budgets.length !== queries.length) throw new Error("it answered for other budgets than we asked");
    const summaries = await mapInSlices(response.budgets, this.nextSlice, (state, at) =>
      this.summaryOf((queries[at] as ListQuery).query, state, response.cluster),
    );
    return { queries, summaries, response };
  }

  /** Undefined if the budgets are not the same as before, or if another replica answers. */
  private async askForChanges(
    queries: readonly ListQuery[],
    earlier: Answered | undefined,
    send: Send,
  ): Promise<Answered | undefined> {
    if (!earlier?.response.resumeToken || earlier.queries.length !== queries.length) return undefined;
    if (!queries.every((query, at) => isSameQuery(query, earlier.queries[at]))) return undefined;
    const response = await send({ cluster: this.options.self, resumeToken: earlier.response.resumeToken });
    if (!response.resumeToken) return undefined;

    const changed = new Map(response.positions.map((position, at) => [position, response.budgets[at]]));
    const summaries = await mapInSlices(queries, this.nextSlice, ({ query }, position) => {
      const state = changed.get(position);
      if (state) return this.summaryOf(query, state, response.cluster);
      const listed = earlier.summaries[position] as Summary;
      // An answer with waits is always sent, and a lock may have told us of one that has ended since.
      for (const scope of [query, ...(listed.groups ?? []).map((group) => group.scope)])
        this.options.onNoWaits(scope, response.cluster);
      return listed;
    });
    return { queries, summaries, response };
  }

  private toWire({ query, hasPods }: ListQuery): MessageInitShape<typeof BudgetQuerySchema> {
    const wire = queryToWire(query, this.options.self?.uid);
    return {
      ...wire,
      name: query.name,
      hasPods,
      groupBy: [...query.groupBy],
      forgetMissingAfterSeconds: wire.options.forgetMissingAfterSeconds,
      forgetMembers: [...(query.forgetting?.members ?? [])],
    };
  }

  private async summaryOf(query: CountQuery, answer: BudgetState, cluster: Cluster | undefined): Promise<Summary> {
    const { countsOf } = this.options;
    const { state, error, terms: specSummary = null, expectedInOtherGroups: expected } = answer;
    if (!state) return { failure: plain(error, 512), specSummary };
    const groups = await mapInSlices(answer.groups, this.nextSlice, ({ labels, state: own }) => {
      const scope = scopeOfGroup(query, labels);
      return own ? { labels, scope, counts: countsOf(scope, own, cluster) } : [];
    });
    // They end up in a command that someone pastes into a shell.
    const overridden = answer.overriddenPods
      .slice(0, LISTED_PODS)
      .filter((name) => name.split("/").every(isObjectName));
    const ofOtherGroups = { ...NO_COUNTS, expected };
    return { counts: countsOf(query, state, cluster), specSummary, groups: groups.flat(), ofOtherGroups, overridden };
  }
}
