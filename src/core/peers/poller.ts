import { messageOf } from "../../support/errors.js";
import { reach } from "../../support/telemetry/rare-branches.js";
import type { Deadline } from "../../support/time/deadline.js";
import { interleave, mapPooled } from "../../support/time/pool.js";
import type { Summary } from "../cluster/summary.js";
import { type CountQuery, createQuery } from "../model/query.js";
import { parseSelector } from "../model/selector.js";
import { type Identity, type ListQuery, MAX_QUERIES, type Peer, type Reply } from "./peer.js";

/**
 * The Go original answers for one budget a call, from API calls that it limits to 20 a second and that its
 * own verdicts need too. So each poll asks it about a few budgets, in turn.
 */
export const SINGLE_CALLS_PER_POLL = 6;
/** The peer may be upgraded at any time, so ListStates is tried again after this many polls. */
const SINGLE_POLLS = 4;
/** A call whose size is below this stays within the peer's limits on a request, and ours on an answer. */
const MAX_CALL_SIZE = 64 * 1024;
/** What each group and each domain in an answer adds to that size. */
const PART_SIZE = 32;

export const NO_PODS = createQuery({
  namespace: "default",
  selector: parseSelector({ matchLabels: { "xpdb.form3.tech/none": "" } }),
});

export interface PeerReport extends Reply {
  /** By a query's key. One that the peer has not been asked about yet is missing. */
  readonly summaries: ReadonlyMap<string, Summary>;
}

function partsIn({ counts, groups = [] }: Summary): number {
  return groups.reduce((sum, group) => sum + 1 + (group.counts.domains?.length ?? 0), counts?.domains?.length ?? 0);
}

/** Asks one peer about all our budgets. It is called even with none, to learn the peer's name and health. */
export class PeerPoller {
  /** By a query's key: how large it was with its last answer. */
  private sizes = new Map<string, number>();
  /** The Go original's answers, the oldest first. */
  private readonly singles = new Map<string, Summary>();
  private singlePollsLeft = 0;

  constructor(private readonly peer: Peer) {}

  async poll(queries: readonly ListQuery[], deadline: Deadline): Promise<PeerReport> {
    const { peer } = this;
    try {
      const isSkipped = this.singlePollsLeft-- > 0 && queries.length > 0;
      const report = isSkipped ? undefined : await this.list(queries, deadline);
      if (report) return report;
      if (this.singlePollsLeft < 0) this.singlePollsLeft = SINGLE_POLLS;
      return { peer, summaries: queries.length > 0 ? await this.askSingly(queries, deadline) : new Map() };
    } catch (error) {
      const failure = messageOf(error);
      return { peer, failure, summaries: new Map(queries.map(({ query }) => [query.key, { failure }])) };
    }
  }

  /** Until a budget with groups has been answered for, it may be as large as a call can be. */
  private sizeOf({ query }: ListQuery): number {
    return this.sizes.get(query.key) ?? (query.groupBy.length > 0 ? MAX_CALL_SIZE : sizeOfRequest(query));
  }

  /** A budget that is large gets a call of its own after the others, so that its trouble does not spread (invariant 11). */
  private inCalls(queries: readonly ListQuery[]): { shared: ListQuery[][]; oversize: ListQuery[] } {
    const shared: ListQuery[][] = [[]];
    const oversize: ListQuery[] = [];
    let callSize = 0;
    for (const each of queries) {
      const size = this.sizeOf(each);
      if (size > MAX_CALL_SIZE / 8) oversize.push(each);
      else if (callSize + size > MAX_CALL_SIZE || shared.at(-1)?.length === MAX_QUERIES) {
        shared.push([each]);
        callSize = size;
      } else {
        shared.at(-1)?.push(each);
        callSize += size;
      }
    }
    // The time may not do for all, so the namespaces share it.
    return { shared, oversize: interleave([...Map.groupBy(oversize, ({ query }) => query.namespace).values()]) };
  }

  /** Undefined from the Go original. It rejects only if the peer itself is at fault. */
  private async list(queries: readonly ListQuery[], deadline: Deadline): Promise<PeerReport | undefined> {
    const { peer } = this;
    const { shared, oversize } = this.inCalls(queries);
    const summaries = new Map<string, Summary>();
    let identity: Identity | undefined;
    for (const call of shared) {
      const answer = await peer.list(call, deadline, false);
      if (!answer) return undefined;
      identity = answer.identity ?? identity;
      for (const [index, { query }] of call.entries()) {
        summaries.set(query.key, answer.summaries[index] ?? {});
      }
    }
    await mapPooled(oversize, 4, async (each) => {
      if (deadline.signal.aborted && !this.sizes.has(each.query.key)) return;
      const asking = peer.list([each], deadline, true).then((answer) => answer?.summaries[0] ?? {});
      summaries.set(each.query.key, await asking.catch((error) => ({ failure: messageOf(error) })));
    });
    this.noteSizes(queries, summaries);
    return { peer, identity, summaries };
  }

  private noteSizes(queries: readonly ListQuery[], summaries: ReadonlyMap<string, Summary>): void {
    const sizes = new Map<string, number>();
    for (const each of queries) {
      const { query } = each;
      const summary = summaries.get(query.key);
      if (summary?.counts) sizes.set(query.key, sizeOfRequest(query) + PART_SIZE * partsIn(summary));
      else if (summary) sizes.set(query.key, this.sizeOf(each));
    }
    this.sizes = sizes;
  }

  private async askSingly(queries: readonly ListQuery[], deadline: Deadline): Promise<Map<string, Summary>> {
    const { peer, singles } = this;
    reach("a peer has no ListStates");
    const byKey = new Map(queries.map(({ query }) => [query.key, query]));
    for (const key of singles.keys()) {
      if (!byKey.has(key)) singles.delete(key);
    }
    const unasked = [...byKey.values()].filter(({ key }) => !singles.has(key));
    const due = [...unasked, ...[...singles.keys()].flatMap((key) => byKey.get(key) ?? [])];
    const answers = await mapPooled(due.slice(0, SINGLE_CALLS_PER_POLL), 2, async (query) => {
      const summary: Summary = await peer.state(query, deadline).catch((error) => ({ failure: messageOf(error) }));
      singles.delete(query.key);
      singles.set(query.key, summary);
      return summary;
    });
    // Tells a peer that is down from one that cannot count these few budgets.
    if (!answers.some(({ counts }) => counts)) await peer.state(NO_PODS, deadline);
    return new Map(singles);
  }
}

/** The part that grows with what a user writes. */
function sizeOfRequest({ selector, forgetting, namespaces }: CountQuery): number {
  return JSON.stringify([selector.written, forgetting?.members, namespaces]).length;
}
