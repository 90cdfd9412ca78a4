import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import { ExpiringMap } from "../../support/time/expiring-map.js";
import { mapPooled } from "../../support/time/pool.js";
import { createSlicer } from "../../support/time/slices.js";
import type { Budget } from "../budget/budget.js";
import type { Query } from "../budget/counts.js";
import { termsOf } from "../budget/terms.js";
import { messageOf } from "../budget/verdict.js";
import type { Cache } from "../counting/cache.js";
import type { Inputs } from "../counting/inputs.js";
import { scopesOf } from "../counting/namespaces.js";
import type { LeaseTable } from "../leases/table.js";
import { type BudgetQuery, keyOfListing, type Listed, type Lister, listedOf, listedOverNamespaces } from "./listing.js";

/** Every replica of every peer asks about the same budgets, and one count serves them all for this long. */
const SHARE_MS = 1_500;
/** And longer for a budget with many groups. */
const SHARE_MS_PER_GROUP = 4;
/** A count that nobody has asked for in this long is dropped. */
const KEEP_MS = 60_000;
const MAX_KEPT = 20_000;
/** A live list for each of more budgets than this would hold up the cache's own list, and the verdicts. */
const MAX_COUNTED_LIVE = 100;
const STILL_FILLING: Listed = { failure: "its guard is still reading the cluster's pods" };

export interface ListerOptions {
  readonly cache: Pick<Cache, "mirrors" | "selectForDisplay" | "sharingForDisplay" | "displayInputs">;
  readonly table: Pick<LeaseTable, "peek">;
  readonly clock: Clock;
}

/** The part of a count that is in one namespace. */
interface Part {
  readonly namespace: string;
  readonly listed: Listed;
  readonly usesRecords: boolean;
  /** Undefined if it has to be made again in any case. */
  readonly inputs: Inputs | undefined;
}

interface Count {
  readonly listed: Listed;
  readonly parts: readonly Part[];
  readonly sharedUntil: number;
}

export function mustWaitForCache({ Pod: pods }: Cache["mirrors"], budgetCount: number): boolean {
  return budgetCount > MAX_COUNTED_LIVE && pods.isFilling();
}

export function createLister({ cache, table, clock }: ListerOptions): Lister {
  const kept = new ExpiringMap<Count>(clock, KEEP_MS, MAX_KEPT);
  const terms = new WeakMap<Budget, string>();
  const nextSlice = createSlicer(clock);

  async function partOf(whole: BudgetQuery, query: Query, count: Count | undefined, deadline: Deadline): Promise<Part> {
    const { namespace } = query;
    const view = table.peek(query);
    const earlier = count?.parts.find((part) => part.namespace === namespace);
    const confirmed = earlier?.inputs && (await cache.displayInputs.confirm(query, earlier.inputs, view, deadline));
    if (earlier && confirmed) return { ...earlier, inputs: confirmed };

    const { selection, inputs } = await cache.displayInputs.track(query, view, () =>
      cache.selectForDisplay(query, view, deadline, nextSlice),
    );
    return {
      namespace,
      listed: await listedOf(whole, selection, nextSlice),
      usesRecords: selection.usesRecords,
      inputs,
    };
  }

  async function countIfChanged(query: BudgetQuery, earlier: Count | undefined, deadline: Deadline): Promise<Count> {
    const own = await partOf(query, query, earlier, deadline);
    const { shared, unshared } = await cache.sharingForDisplay(query, deadline);
    const others = await mapPooled(shared, 8, (part) => partOf(query, part, earlier, deadline));
    const listed = listedOverNamespaces(query, own.listed, others, unshared);
    return {
      listed: earlier && Bun.deepEquals(listed, earlier.listed) ? earlier.listed : listed,
      parts: [own, ...others],
      sharedUntil: clock.now() + Math.max(SHARE_MS, SHARE_MS_PER_GROUP * (listed.groups?.length ?? 0)),
    };
  }

  async function list(query: BudgetQuery, deadline: Deadline): Promise<Listed> {
    const key = keyOfListing(query);
    // A record must hear of each cluster that needs it.
    const ownKey = `${key}/${query.cluster}`;
    const earlier = kept.get(key) ?? kept.get(ownKey);
    if (earlier && clock.now() < earlier.sharedUntil) return earlier.listed;

    const count = await countIfChanged(query, earlier, deadline);
    const isOwn = count.parts.some(({ usesRecords }) => usesRecords);
    kept.delete(isOwn ? key : ownKey);
    return kept.set(isOwn ? ownKey : key, count).listed;
  }

  /** This cluster's budget that is most like the query. */
  function counterpartOf(query: BudgetQuery): Budget | undefined {
    const budgets = cache.mirrors.XPodDisruptionBudget;
    const namesake = budgets.get(query.namespace, query.name);
    if (namesake?.selector.key === query.selector.key) return namesake;

    const namespaces = scopesOf(cache.mirrors, query).map(({ namespace }) => namespace);
    const alike = namespaces.flatMap((namespace) => budgets.withKey(namespace, query.selector.key));
    const namesakes = namespaces.flatMap((namespace) => budgets.get(namespace, query.name) ?? []);
    return alike.find(({ name }) => name === query.name) ?? alike[0] ?? namesakes[0];
  }

  function termsHere(query: BudgetQuery): string | null {
    const ours = counterpartOf(query);
    return ours ? terms.getOrInsertComputed(ours, () => termsOf(ours)) : null;
  }

  return (queries, deadline) =>
    mapPooled(queries, 4, async (query) => {
      await nextSlice();
      const listed = mustWaitForCache(cache.mirrors, queries.length)
        ? STILL_FILLING
        : await list(query, deadline).catch((error): Listed => ({ failure: messageOf(error) }));
      return { ...listed, terms: termsHere(query) };
    });
}
