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
import { type Counts, LISTED_PODS, NO_COUNTS, type Query } from "../core/budget/counts.js";
import { narrow } from "../core/budget/group.js";
import { isObjectName, plain } from "../core/budget/text.js";
import type { Identity } from "../core/protocol/ports.js";
import { type BudgetQuery, keyOfListing, type Listed, type Listing } from "../core/status/listing.js";
import { ExpiringMap } from "../support/time/expiring-map.js";
import { createSlicer, mapInSlices } from "../support/time/slices.js";
import { systemClock } from "../support/time/system-clock.js";
import { RESUME_MS } from "./list-states-server.js";
import { identityFromWire, queryToWire } from "./wire.js";

type Send = (request: MessageInitShape<typeof ListStatesRequestSchema>) => Promise<ListStatesResponse>;

export interface ListStatesClientOptions {
  readonly self: Identity | undefined;
  /** Reads counts, and passes on who waits there. */
  readonly countsOf: (query: Query, state: GetStateResponse, cluster: Cluster | undefined) => Counts;
  readonly onNoWaits: (query: Query, cluster: Cluster | undefined) => void;
}

interface Answered {
  readonly queries: readonly BudgetQuery[];
  readonly entries: readonly Listed[];
  readonly response: Pick<ListStatesResponse, "cluster" | "resumeToken">;
}

function isSameQuery(query: BudgetQuery, other: BudgetQuery | undefined): boolean {
  return other !== undefined && query.hasPods === other.hasPods && keyOfListing(query) === keyOfListing(other);
}

export class ListStatesClient {
  private readonly options: ListStatesClientOptions;
  /** By the first of their queries. */
  private readonly earlier = new ExpiringMap<Answered>(systemClock, RESUME_MS);
  private readonly nextSlice = createSlicer(systemClock);

  constructor(options: ListStatesClientOptions) {
    this.options = options;
  }

  async ask(queries: readonly BudgetQuery[], send: Send): Promise<Listing> {
    const key = queries[0] ? keyOfListing(queries[0]) : "";
    const answered =
      (await this.askForChanges(queries, this.earlier.get(key), send)) ?? (await this.askAll(queries, send));
    const { cluster, resumeToken } = answered.response;
    this.earlier.set(key, { ...answered, response: { cluster, resumeToken } });
    return { identity: identityFromWire(cluster), entries: answered.entries };
  }

  private async askAll(queries: readonly BudgetQuery[], send: Send): Promise<Answered> {
    const budgets = await mapInSlices(queries, this.nextSlice, (query) => this.toWire(query));
    const response = await send({ budgets, cluster: this.options.self, resumeToken: "" });
    if (response.budgets.length !== queries.length) throw new Error("it answered for other budgets than we asked");
    const entries = await mapInSlices(response.budgets, this.nextSlice, (state, at) =>
      this.listedOf(queries[at] as BudgetQuery, state, response.cluster),
    );
    return { queries, entries, response };
  }

  /** Undefined if the budgets are not the same as before, or if another replica answers. */
  private async askForChanges(
    queries: readonly BudgetQuery[],
    earlier: Answered | undefined,
    send: Send,
  ): Promise<Answered | undefined> {
    if (!earlier?.response.resumeToken || earlier.queries.length !== queries.length) return undefined;
    if (!queries.every((query, at) => isSameQuery(query, earlier.queries[at]))) return undefined;
    const response = await send({ cluster: this.options.self, resumeToken: earlier.response.resumeToken });
    if (!response.resumeToken) return undefined;

    const changed = new Map(response.positions.map((position, at) => [position, response.budgets[at]]));
    const entries = await mapInSlices(queries, this.nextSlice, (query, position) => {
      const state = changed.get(position);
      if (state) return this.listedOf(query, state, response.cluster);
      const listed = earlier.entries[position] as Listed;
      // An answer with waits is always sent, and a lock may have told us of one that has ended since.
      for (const scope of [query, ...(listed.groups ?? []).map((group) => group.query)])
        this.options.onNoWaits(scope, response.cluster);
      return listed;
    });
    return { queries, entries, response };
  }

  private toWire(query: BudgetQuery): MessageInitShape<typeof BudgetQuerySchema> {
    const wire = queryToWire(query, this.options.self?.uid);
    return {
      ...wire,
      name: query.name,
      hasPods: query.hasPods,
      groupBy: [...query.groupBy],
      forgetMissingAfterSeconds: wire.options.forgetMissingAfterSeconds,
      forgetMembers: [...(query.forgetting?.members ?? [])],
    };
  }

  private async listedOf(query: BudgetQuery, answer: BudgetState, cluster: Cluster | undefined): Promise<Listed> {
    const { countsOf } = this.options;
    const { state, error, terms = null, expectedInOtherGroups: expected } = answer;
    if (!state) return { failure: plain(error, 512), terms };
    const groups = await mapInSlices(answer.groups, this.nextSlice, ({ labels, state: own }) => {
      const narrowed = narrow(query, labels);
      return own ? { labels, query: narrowed, counts: countsOf(narrowed, own, cluster) } : [];
    });
    // They end up in a command that someone pastes into a shell.
    const overridden = answer.overriddenPods
      .slice(0, LISTED_PODS)
      .filter((name) => name.split("/").every(isObjectName));
    const ofOtherGroups = { ...NO_COUNTS, expected };
    return { counts: countsOf(query, state, cluster), terms, groups: groups.flat(), ofOtherGroups, overridden };
  }
}
