import { type Forgetting, termsOf } from "../budget/budget.js";
import type { Counts, Query } from "../budget/counts.js";
import type { Workload } from "../budget/judge.js";
import { messageOf } from "../budget/verdict.js";
import type { Cache } from "../cache/cache.js";
import type { LeaseTable } from "../leases/table.js";
import type { Identity, Peer } from "../protocol/ports.js";
import { type Clock, sleep } from "../time/clock.js";
import type { Deadline } from "../time/deadline.js";
import { mapPooled } from "../time/pool.js";

export const MAX_QUERIES = 500;
/** Every replica of every peer asks about the same budgets, and one count serves them all for this long. */
const SHARE_MS = 1_500;
const MAX_SHARED = 20_000;
/** Counting yields this often, so that reviews do not wait behind a thousand budgets. */
const SLICE_MS = 4;

export interface BudgetQuery extends Query {
  readonly name: string;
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
  readonly recreated?: readonly Workload[];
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
  readonly cache: Pick<Cache, "mirrors" | "members" | "countForDisplay">;
  readonly table: Pick<LeaseTable, "peek">;
  readonly clock: Clock;
}

export function createLister({ cache, table, clock }: ListerOptions): Lister {
  let shared = new Map<string, Listed>();
  let sharedSince = clock.now();

  async function count(query: Query, deadline: Deadline): Promise<Listed> {
    if (clock.now() - sharedSince > SHARE_MS || shared.size > MAX_SHARED)
      [shared, sharedSince] = [new Map(), clock.now()];
    const key = `${query.namespace}/${query.selector.key}/${query.sizeOptional === true}`;
    try {
      const { counts, recreated } =
        shared.get(key) ?? (await cache.countForDisplay(query, table.peek(query), deadline));
      shared.set(key, { counts, recreated });
      return { counts, recreated };
    } catch (error) {
      return { failure: messageOf(error) };
    }
  }

  return (queries, deadline) => {
    const budgets = cache.mirrors.XPodDisruptionBudget;
    let slice = { endsAt: clock.now() + SLICE_MS, begun: Promise.resolve() };
    return mapPooled(queries, 4, async (query) => {
      if (clock.now() > slice.endsAt) slice = { endsAt: clock.now() + 1 + SLICE_MS, begun: sleep(clock, 0) };
      await slice.begun;
      if (query.forgetting) cache.members.notePeerWish(query, query.forgetting);
      const alike = budgets.withKey(query.namespace, query.selector.key);
      const ours =
        alike.find(({ name }) => name === query.name) ?? alike[0] ?? budgets.get(query.namespace, query.name);
      return { ...(await count(query, deadline)), terms: ours ? termsOf(ours) : null };
    });
  };
}
