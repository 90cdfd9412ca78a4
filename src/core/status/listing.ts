import { type Clock, sleep } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import { mapPooled } from "../../support/time/pool.js";
import { type Counts, keyOfQuery, LISTED_PODS, listedDomains, NO_COUNTS, type Query, total } from "../budget/counts.js";
import { groupOf, nameOfGroup, narrow } from "../budget/group.js";
import type { Recreated } from "../budget/judge.js";
import { withNamespace } from "../budget/namespaces.js";
import { reach } from "../budget/rare-branches.js";
import type { Labels } from "../budget/selector.js";
import { termsOf } from "../budget/terms.js";
import { isOverridden } from "../budget/triage.js";
import { messageOf } from "../budget/verdict.js";
import type { Cache } from "../counting/cache.js";
import type { Selection } from "../counting/counter.js";
import { type OtherNamespaces, scopesOf } from "../counting/namespaces.js";
import { byGroup, Tally } from "../counting/tally.js";
import type { LeaseTable } from "../leases/table.js";
import type { Identity, Peer } from "../protocol/ports.js";

export const MAX_QUERIES = 500;
/** Every replica of every peer asks about the same budgets, and one count serves them all for this long. */
const SHARE_MS = 1_500;
/** And longer for a budget with many groups. */
const SHARE_MS_PER_GROUP = 4;
const MAX_SHARED = 20_000;
/** Counting yields this often, so that reviews do not wait behind a thousand budgets. */
const SLICE_MS = 4;

export interface BudgetQuery extends Query {
  readonly name: string;
  readonly groupBy: readonly string[];
  /** Whether the cluster that asks has pods under it. */
  readonly hasPods?: boolean;
}

/** One cluster's word on one budget, for display. */
export interface Listed {
  readonly counts?: Counts | undefined;
  readonly failure?: string | undefined;
  /** Null if the cluster has no such budget, undefined if it cannot say. */
  readonly terms?: string | null | undefined;
  readonly recreated?: readonly Recreated[] | undefined;
  /** At most `LISTED_PODS` running pods that have `allow-disruption`, as NAMESPACE/NAME if not in the asker's. */
  readonly overridden?: readonly string[] | undefined;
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
  /** Undefined from x-pdb, which has no such call. With `mayBeAtFault`, a failure says nothing of the peer's health. */
  list(queries: readonly BudgetQuery[], deadline: Deadline, mayBeAtFault?: boolean): Promise<Listing | undefined>;
}

/** Counts many budgets, from memory while the watches work. The answers may lag a little, so no verdict uses them. */
export type Lister = (queries: readonly BudgetQuery[], deadline: Deadline) => Promise<Listed[]>;

export interface ListerOptions {
  readonly cache: Pick<Cache, "mirrors" | "selectForDisplay" | "selectElsewhereForDisplay">;
  readonly table: Pick<LeaseTable, "peek">;
  readonly clock: Clock;
}

/** One cluster's counts over all its groups. */
function sumOfGroups(groups: readonly ListedGroup[]): Counts {
  const rows = groups.map(({ counts }) => ({ cluster: "", counts }));
  return {
    ...NO_COUNTS,
    expected: total(rows, "expected"),
    surplus: total(rows, "surplus"),
    healthy: total(rows, "healthy"),
    leaving: total(rows, "leaving"),
    held: rows.reduce((sum, { counts }) => sum + (counts.held ?? 0), 0),
    domains: listedDomains(rows.flatMap(({ counts }) => counts.domains ?? [])),
    unhealthy: groups.flatMap(({ counts }) => counts.unhealthy).slice(0, LISTED_PODS),
  };
}

function listGroups(whole: BudgetQuery, selection: Selection): Listed {
  reach("ListStates counts groups");
  const groups = byGroup(whole, selection.places).map(([labels, places]) => {
    const { counts, recreated } = new Tally({ ...selection, places });
    return { counts, recreated, labels, query: narrow(whole, labels) };
  });
  const { sizeError, domainError, freeze, closedUntil } = selection;
  const counts = { ...sumOfGroups(groups), sizeError, domainError, freeze, closedUntil };
  return { counts, groups, ofOtherGroups: { ...NO_COUNTS, expected: selection.declared ?? 0 } };
}

function listedOf(query: BudgetQuery, selection: Selection): Listed {
  if (query.groupBy.length > 0) return listGroups(query, selection);
  const { counts, recreated } = new Tally(selection);
  return { counts, recreated };
}

/** Adds what the cluster has in another of the budget's namespaces. */
function withListed(query: BudgetQuery, own: Listed, namespace: string, other: Listed): Listed {
  const add = (a = NO_COUNTS, b = NO_COUNTS): Counts => withNamespace(a, namespace, b);
  const counts = add(own.counts, other.counts);
  if (!own.groups || !other.groups) return { ...own, counts };
  const byName = (groups: readonly ListedGroup[]): Map<string, ListedGroup> =>
    new Map(groups.map((group) => [nameOfGroup(groupOf(query.selector, query.groupBy, group.labels)), group]));
  const [here, there] = [byName(own.groups), byName(other.groups)];
  const groups = [...new Map([...there, ...here])].map(([name, group]) => ({
    ...group,
    recreated: here.get(name)?.recreated,
    counts: add(here.get(name)?.counts ?? own.ofOtherGroups, there.get(name)?.counts ?? other.ofOtherGroups),
  }));
  return { counts, groups, ofOtherGroups: add(own.ofOtherGroups, other.ofOtherGroups) };
}

function overriddenIn({ namespace }: BudgetQuery, selections: readonly Selection[]): string[] {
  const pods = selections.flatMap(({ places }) => places.flatMap(({ pod }) => (pod && isOverridden(pod) ? pod : [])));
  const names = pods.map((pod) => (pod.namespace === namespace ? pod.name : `${pod.namespace}/${pod.name}`));
  return [...new Set(names)].sort().slice(0, LISTED_PODS);
}

function listedOverNamespaces(
  query: BudgetQuery,
  own: Selection,
  { parts, unshared }: OtherNamespaces<unknown>,
): Listed {
  const add = (sum: Listed, { namespace, selection }: (typeof parts)[number]): Listed =>
    withListed(query, sum, namespace, listedOf(query, selection));
  const overridden = overriddenIn(query, [own, ...parts.map(({ selection }) => selection)]);
  const listed = { ...parts.reduce(add, listedOf(query, own)), overridden };
  return listed.counts && unshared.length > 0 ? { ...listed, counts: { ...listed.counts, unshared } } : listed;
}

export function createLister({ cache, table, clock }: ListerOptions): Lister {
  const shared = new Map<string, { readonly until: number; readonly listed: Listed }>();
  let slice = { endsAt: Number.NEGATIVE_INFINITY, begun: Promise.resolve() };

  async function list(query: BudgetQuery, deadline: Deadline): Promise<Listed> {
    const key = JSON.stringify([keyOfQuery(query), query.groupBy, query.forgetting, query.windows ?? []]);
    // A record must hear of each cluster that needs it.
    const ownKey = `${key}/${query.cluster}`;
    const earlier = [shared.get(key), shared.get(ownKey)].find((entry) => entry && clock.now() < entry.until);
    if (earlier) return earlier.listed;

    if (clock.now() > slice.endsAt) slice = { endsAt: clock.now() + 1 + SLICE_MS, begun: sleep(clock, 0) };
    await slice.begun;
    const selection = await cache.selectForDisplay(query, table.peek(query), deadline);
    const elsewhere = await cache.selectElsewhereForDisplay(query, (scope) => table.peek(scope), deadline);
    const listed = listedOverNamespaces(query, selection, elsewhere);
    const usesRecords = selection.usesRecords || elsewhere.parts.some((part) => part.selection.usesRecords);
    const until = clock.now() + Math.max(SHARE_MS, SHARE_MS_PER_GROUP * (listed.groups?.length ?? 0));
    shared.delete(key);
    shared.delete(ownKey);
    shared.set(usesRecords ? ownKey : key, { until, listed });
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
      const namespaces = scopesOf(cache.mirrors, query).map(({ namespace }) => namespace);
      const alike = namespaces.flatMap((namespace) => budgets.withKey(namespace, query.selector.key));
      const namesakes = namespaces.flatMap((namespace) => budgets.get(namespace, query.name) ?? []);
      const ours = alike.find(({ name }) => name === query.name) ?? alike[0] ?? namesakes[0];
      return { ...listed, terms: ours ? termsOf(ours) : null };
    });
  };
}
