import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import { mapPooled } from "../../support/time/pool.js";
import { createSlicer } from "../../support/time/slices.js";
import { termsOf } from "../budget/terms.js";
import { messageOf } from "../budget/verdict.js";
import type { Cache } from "../counting/cache.js";
import { areSameInputs, type Basis, type Inputs } from "../counting/inputs.js";
import { scopesOf } from "../counting/namespaces.js";
import type { LeaseTable } from "../leases/table.js";
import { type BudgetQuery, keyOfListing, type Listed, type Lister, listedOverNamespaces } from "./listing.js";

/** Every replica of every peer asks about the same budgets, and one count serves them all for this long. */
const SHARE_MS = 1_500;
/** And longer for a budget with many groups. */
const SHARE_MS_PER_GROUP = 4;
/** A count that nobody has asked for in this long is dropped. */
const KEEP_MS = 30_000;
const MAX_KEPT = 20_000;
/** A live list for each of more budgets than this would hold up the cache's own list, and the verdicts. */
const MAX_COUNTED_LIVE = 100;
const STILL_FILLING: Listed = { failure: "its guard is still reading the cluster's pods" };

export interface ListerOptions {
  readonly cache: Pick<Cache, "mirrors" | "selectForDisplay" | "selectElsewhereForDisplay" | "inputs">;
  readonly table: Pick<LeaseTable, "peek">;
  readonly clock: Clock;
}

interface Count {
  readonly listed: Listed;
  readonly usesRecords: boolean;
  readonly basis: Basis | undefined;
  /** As they were when the count began. Undefined if it has to be made again in any case. */
  readonly inputs: Inputs | undefined;
}

export function mustWaitForCache({ Pod: pods }: Cache["mirrors"], budgetCount: number): boolean {
  return budgetCount > MAX_COUNTED_LIVE && pods.isFilling();
}

export function createLister({ cache, table, clock }: ListerOptions): Lister {
  /** The oldest first. */
  const kept = new Map<string, { readonly sharedUntil: number; readonly count: Count }>();
  const nextSlice = createSlicer(clock);

  async function countIfChanged(query: BudgetQuery, earlier: Count | undefined, deadline: Deadline): Promise<Count> {
    // A count tells what it needs, so only the one after it can note all its inputs beforehand.
    const known = earlier?.basis && { basis: earlier.basis, inputs: earlier.inputs };
    const reservations = table.peek(query);
    const inputs = known && (await cache.inputs.read(query, known, reservations.reservations, deadline));
    if (inputs && earlier?.inputs && areSameInputs(inputs, earlier.inputs)) return { ...earlier, inputs };

    const selection = await cache.selectForDisplay(query, reservations, deadline);
    const elsewhere = await cache.selectElsewhereForDisplay(query, (scope) => table.peek(scope), deadline);
    const listed = listedOverNamespaces(query, selection, elsewhere);
    return {
      listed: earlier && Bun.deepEquals(listed, earlier.listed) ? earlier.listed : listed,
      usesRecords: selection.usesRecords || elsewhere.parts.some((part) => part.selection.usesRecords),
      basis: selection.basis(),
      inputs,
    };
  }

  async function list(query: BudgetQuery, deadline: Deadline): Promise<Listed> {
    const key = keyOfListing(query);
    // A record must hear of each cluster that needs it.
    const ownKey = `${key}/${query.cluster}`;
    const earlier = kept.get(key) ?? kept.get(ownKey);
    if (earlier && clock.now() < earlier.sharedUntil) return earlier.count.listed;

    const count = await countIfChanged(query, earlier?.count, deadline);
    const shareMs = Math.max(SHARE_MS, SHARE_MS_PER_GROUP * (count.listed.groups?.length ?? 0));
    kept.delete(key);
    kept.delete(ownKey);
    kept.set(count.usesRecords ? ownKey : key, { sharedUntil: clock.now() + shareMs, count });
    return count.listed;
  }

  function termsHere(query: BudgetQuery): string | null {
    const budgets = cache.mirrors.XPodDisruptionBudget;
    const namespaces = scopesOf(cache.mirrors, query).map(({ namespace }) => namespace);
    const alike = namespaces.flatMap((namespace) => budgets.withKey(namespace, query.selector.key));
    const namesakes = namespaces.flatMap((namespace) => budgets.get(namespace, query.name) ?? []);
    const ours = alike.find(({ name }) => name === query.name) ?? alike[0] ?? namesakes[0];
    return ours ? termsOf(ours) : null;
  }

  return (queries, deadline) => {
    for (const [key, { sharedUntil }] of kept) {
      if (clock.now() < sharedUntil + KEEP_MS && kept.size <= MAX_KEPT) break;
      kept.delete(key);
    }
    return mapPooled(queries, 4, async (query) => {
      await nextSlice();
      const listed = mustWaitForCache(cache.mirrors, queries.length)
        ? STILL_FILLING
        : await list(query, deadline).catch((error): Listed => ({ failure: messageOf(error) }));
      return { ...listed, terms: termsHere(query) };
    });
  };
}
