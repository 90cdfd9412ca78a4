import { termsOf } from "../budget/budget.js";
import type { Counts } from "../budget/counts.js";
import type { Workload } from "../budget/judge.js";
import type { Scope } from "../budget/selector.js";
import { messageOf } from "../budget/verdict.js";
import { TRUST_MS } from "../cache/cache.js";
import type { Context } from "../protocol/context.js";
import type { Identity, Peer } from "../protocol/ports.js";
import { sleep } from "../time/clock.js";
import type { Deadline } from "../time/deadline.js";
import { mapPooled } from "../time/pool.js";

export const MAX_QUERIES = 500;
/** Every replica of every peer asks about the same budgets, and one count serves them all for this long. */
const SHARE_MS = 1_500;
const MAX_SHARED = 20_000;
/** Counting yields this often, so that reviews do not wait behind a thousand budgets. */
const SLICE_MS = 4;

export interface Query extends Scope {
  readonly name: string;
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
  list(queries: readonly Query[], deadline: Deadline): Promise<Listing | undefined>;
}

/** Counts many budgets from memory alone. The answers may lag a little, so no verdict uses them. */
export type Lister = (queries: readonly Query[], deadline: Deadline) => Promise<Listed[]>;

export function createLister({ cache, table, clock }: Pick<Context, "cache" | "table" | "clock">): Lister {
  let shared = new Map<string, Listed>();
  let sharedSince = clock.now();

  async function count(scope: Scope, deadline: Deadline): Promise<Listed> {
    if (cache.age() > TRUST_MS) return { failure: "its cache is not current" };
    if (clock.now() - sharedSince > SHARE_MS || shared.size > MAX_SHARED)
      [shared, sharedSince] = [new Map(), clock.now()];
    const key = `${scope.namespace}/${scope.selector.key}`;
    try {
      const { counts, recreated } = shared.get(key) ?? (await cache.count(scope, table.peek(scope), [], deadline));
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
      const sameName = budgets.get(query.namespace, query.name);
      const isAlike = ({ selector }: Scope): boolean => selector.key === query.selector.key;
      const ours = sameName && isAlike(sameName) ? sameName : (budgets.list(query.namespace).find(isAlike) ?? sameName);
      return { ...(await count(query, deadline)), terms: ours ? termsOf(ours) : null };
    });
  };
}
