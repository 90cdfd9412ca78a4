import { type Clock, sleep } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import { mapPooled } from "../../support/time/pool.js";
import { type Forgetting, termsOf } from "../budget/budget.js";
import { type Counts, LISTED_PODS, NO_COUNTS, type Query, total } from "../budget/counts.js";
import { narrow } from "../budget/group.js";
import type { Workload } from "../budget/judge.js";
import { reach } from "../budget/rare-branches.js";
import type { Labels } from "../budget/selector.js";
import { messageOf } from "../budget/verdict.js";
import type { Cache } from "../counting/cache.js";
import { cachedBudgetsFor } from "../counting/counter.js";
import type { LeaseTable } from "../leases/table.js";
import type { Identity, Peer } from "../protocol/ports.js";

export const MAX_QUERIES = 500;
/** Every replica of every peer asks about the same budgets, and one count serves them all for this long. */
const SHARE_MS = 1_500;
/** And longer for a budget with many groups, each of which is a count. */
const SHARE_MS_PER_GROUP = 4;
const MAX_SHARED = 20_000;
/** Counting yields this often, so that reviews do not wait behind a thousand budgets. */
const SLICE_MS = 4;

export interface BudgetQuery extends Query {
  readonly name: string;
  readonly groupBy: readonly string[];
  readonly forgetting?: Forgetting | undefined;
  /** Whether the cluster that asks has pods under it. */
  readonly hasPods?: boolean;
}

/** One cluster's word on one budget, for display. */
export interface Listed {
  readonly counts?: Counts | undefined;
  readonly failure?: string | undefined;
  /** Null if the cluster has no such budget, undefined if it cannot say. */
  readonly terms?: string | null | undefined;
  readonly recreated?: readonly Workload[] | undefined;
  /** For a budget with groups. `counts` is then their sum. */
  readonly groups?: readonly ListedGroup[];
  /** The counts of a group that is not listed. */
  readonly ofOtherGroups?: Counts;
}

export interface ListedGroup extends Pick<Listed, "recreated"> {
  readonly labels: Labels;
  readonly counts: Counts;
  /** Set for this cluster's own. */
  readonly query?: Query;
}

export interface Listing {
  readonly identity: Identity | undefined;
  readonly entries: readonly Listed[];
}

export interface ListingPeer extends Peer {
  /** Undefined from x-pdb, which has no such call. */
  list(queries: readonly BudgetQuery[], deadline: Deadline): Promise<Listing | undefined>;
}

/** Counts many budgets, from memory while the watches work. The answers may lag a little, so no verdict uses them. */
export type Lister = (queries: readonly BudgetQuery[], deadline: Deadline) => Promise<Listed[]>;

export interface ListerOptions {
  readonly cache: Pick<Cache, "mirrors" | "members" | "groups" | "countForDisplay">;
  readonly table: Pick<LeaseTable, "peek">;
  readonly clock: Clock;
}

/** One cluster's counts over all its groups. */
function sumOfGroups(groups: readonly ListedGroup[]): Counts {
  const rows = groups.map(({ counts }) => ({ cluster: "", counts }));
  return {
    ...NO_COUNTS,
    expected: total(rows, "expected"),
    healthy: total(rows, "healthy"),
    leaving: total(rows, "leaving"),
    unhealthy: groups.flatMap(({ counts }) => counts.unhealthy).slice(0, LISTED_PODS),
    sizeError: groups.find(({ counts }) => counts.sizeError)?.counts.sizeError,
  };
}

export function createLister({ cache, table, clock }: ListerOptions): Lister {
  const shared = new Map<string, { readonly until: number; readonly listed: Listed }>();
  let slice = { endsAt: Number.NEGATIVE_INFINITY, begun: Promise.resolve() };

  async function count(query: Query, deadline: Deadline): Promise<Omit<ListedGroup, "labels">> {
    if (clock.now() > slice.endsAt) slice = { endsAt: clock.now() + 1 + SLICE_MS, begun: sleep(clock, 0) };
    await slice.begun;
    const { counts, recreated } = await cache.countForDisplay(query, table.peek(query), deadline);
    return { counts, recreated };
  }

  async function countGroups(whole: BudgetQuery, deadline: Deadline): Promise<Listed> {
    reach("ListStates counts groups");
    const groups = await mapPooled(cache.groups(whole, whole.groupBy), 4, async (labels) => {
      const query = narrow(whole, labels);
      return { ...(await count(query, deadline)), labels, query };
    });
    const declared = cachedBudgetsFor(cache.mirrors, whole).map(({ expectedPods = 0 }) => expectedPods);
    return { counts: sumOfGroups(groups), groups, ofOtherGroups: { ...NO_COUNTS, expected: Math.max(0, ...declared) } };
  }

  async function list(query: BudgetQuery, deadline: Deadline): Promise<Listed> {
    const { namespace, selector, sizeOptional = false, groupBy, minReadySeconds = 0 } = query;
    const key = [namespace, selector.key, sizeOptional, groupBy, minReadySeconds].join("/");
    const earlier = shared.get(key);
    if (earlier && clock.now() < earlier.until) return earlier.listed;
    const listed: Listed = await (groupBy.length > 0 ? countGroups(query, deadline) : count(query, deadline));
    shared.delete(key);
    shared.set(key, {
      until: clock.now() + Math.max(SHARE_MS, SHARE_MS_PER_GROUP * (listed.groups?.length ?? 0)),
      listed,
    });
    return listed;
  }

  return (queries, deadline) => {
    const budgets = cache.mirrors.XPodDisruptionBudget;
    for (const [key, { until }] of shared) {
      if (clock.now() < until && shared.size <= MAX_SHARED) break;
      shared.delete(key);
    }
    return mapPooled(queries, 4, async (query) => {
      const listed = await list(query, deadline).catch((error): Listed => ({ failure: messageOf(error) }));
      const counted = query.groupBy.length > 0 ? (listed.groups ?? []).flatMap((group) => group.query ?? []) : [query];
      for (const each of counted) if (query.forgetting) cache.members.notePeerWish(each, query.forgetting);
      const alike = budgets.withKey(query.namespace, query.selector.key);
      const ours =
        alike.find(({ name }) => name === query.name) ?? alike[0] ?? budgets.get(query.namespace, query.name);
      return { ...listed, terms: ours ? termsOf(ours) : null };
    });
  };
}
