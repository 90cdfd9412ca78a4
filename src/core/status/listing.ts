import type { Deadline } from "../../support/time/deadline.js";
import { mapInSlices, type NextSlice } from "../../support/time/slices.js";
import { type Counts, keyOfCount, LISTED_PODS, listedDomains, NO_COUNTS, type Query, total } from "../budget/counts.js";
import { groupOf, nameOfGroup, narrow } from "../budget/group.js";
import type { Recreated } from "../budget/judge.js";
import { withNamespace } from "../budget/namespaces.js";
import { reach } from "../budget/rare-branches.js";
import type { Labels } from "../budget/selector.js";
import { isOverridden } from "../budget/triage.js";
import type { Selection } from "../counting/counter.js";
import { byGroup, Tally } from "../counting/tally.js";
import type { Identity, Peer } from "../protocol/ports.js";

export const MAX_QUERIES = 500;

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
  /** The query for this group alone. */
  readonly query: Query;
}

export interface Listing {
  readonly identity: Identity | undefined;
  readonly entries: readonly Listed[];
}

export interface ListingPeer extends Peer {
  /** Undefined from x-pdb, which has no such call. With `mayBeAtFault`, a failure says nothing of the peer's health. */
  list(queries: readonly BudgetQuery[], deadline: Deadline, mayBeAtFault?: boolean): Promise<Listing | undefined>;
}

/**
 * Counts many budgets, from memory while the watches work. The answers may lag a little, so no verdict uses them.
 * A budget's `counts` are the very same object for as long as nothing in its answer but `terms` has changed.
 */
export type Lister = (queries: readonly BudgetQuery[], deadline: Deadline) => Promise<Listed[]>;

const keys = new WeakMap<BudgetQuery, string>();

/** The same for queries that get the same answer, whichever cluster asks. */
export function keyOfListing(query: BudgetQuery): string {
  return keys.getOrInsertComputed(query, keyOfCount);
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

async function listGroups(whole: BudgetQuery, selection: Selection, nextSlice: NextSlice): Promise<Listed> {
  reach("ListStates counts groups");
  const groups = await mapInSlices(byGroup(whole, selection.places), nextSlice, ([labels, places]) => {
    const { counts, recreated } = new Tally({ ...selection, places });
    return { counts, recreated, labels, query: narrow(whole, labels) };
  });
  const { sizeError, domainError, freeze, closedUntil } = selection;
  const counts = { ...sumOfGroups(groups), sizeError, domainError, freeze, closedUntil };
  return { counts, groups, ofOtherGroups: { ...NO_COUNTS, expected: selection.declared ?? 0 } };
}

function overriddenIn({ namespace }: BudgetQuery, { places }: Selection): string[] {
  const pods = places.flatMap(({ pod }) => (pod && isOverridden(pod) ? pod : []));
  return firstNames(pods.map((pod) => (pod.namespace === namespace ? pod.name : `${pod.namespace}/${pod.name}`)));
}

function firstNames(names: readonly string[]): string[] {
  return [...new Set(names)].sort().slice(0, LISTED_PODS);
}

/** What the cluster has in one of the budget's namespaces. */
export async function listedOf(query: BudgetQuery, aged: Selection, nextSlice: NextSlice): Promise<Listed> {
  // An age would make each count differ from the last.
  const selection = { ...aged, ageMs: 0 };
  const overridden = overriddenIn(query, selection);
  if (query.groupBy.length > 0) return { ...(await listGroups(query, selection, nextSlice)), overridden };
  const { counts, recreated } = new Tally(selection);
  return { counts, recreated, overridden };
}

/** Adds what the cluster has in another of the budget's namespaces. */
function withListed(query: BudgetQuery, own: Listed, namespace: string, other: Listed): Listed {
  const add = (a = NO_COUNTS, b = NO_COUNTS): Counts => withNamespace(a, namespace, b);
  const counts = add(own.counts, other.counts);
  const overridden = firstNames([...(own.overridden ?? []), ...(other.overridden ?? [])]);
  if (!own.groups || !other.groups) return { ...own, counts, overridden };
  const byName = (groups: readonly ListedGroup[]): Map<string, ListedGroup> =>
    new Map(groups.map((group) => [nameOfGroup(groupOf(query.selector, query.groupBy, group.labels)), group]));
  const [here, there] = [byName(own.groups), byName(other.groups)];
  const groups = [...new Map([...there, ...here])].map(([name, group]) => ({
    ...group,
    recreated: here.get(name)?.recreated,
    counts: add(here.get(name)?.counts ?? own.ofOtherGroups, there.get(name)?.counts ?? other.ofOtherGroups),
  }));
  return { counts, overridden, groups, ofOtherGroups: add(own.ofOtherGroups, other.ofOtherGroups) };
}

export function listedOverNamespaces(
  query: BudgetQuery,
  own: Listed,
  others: readonly { readonly namespace: string; readonly listed: Listed }[],
  unshared: readonly string[],
): Listed {
  const listed = others.reduce((sum, other) => withListed(query, sum, other.namespace, other.listed), own);
  return listed.counts && unshared.length > 0 ? { ...listed, counts: { ...listed.counts, unshared } } : listed;
}
