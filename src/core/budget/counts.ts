import type { Freeze } from "./freeze.js";
import type { GroupScope } from "./group.js";
import { byName } from "./text.js";
import type { Window } from "./windows.js";

export const LISTED_PODS = 10;
export const LISTED_RIVALS = 256;
export const LISTED_DOMAINS = 100;
export const UNKNOWN_DOMAIN = "";

/** When a member that is missing stops being expected. */
export interface Forgetting {
  readonly afterSeconds: number;
  /** These at once. */
  readonly members: readonly string[];
}

/** What a cluster is asked to count. An older peer sends only some of this. */
export interface Query extends GroupScope {
  /** Of the budget that asks. */
  readonly name?: string | undefined;
  /** The UID of that budget's cluster, if it is another. */
  readonly cluster?: string | undefined;
  /** That budget is suspended or only warns, so it may change nothing for one that is enforced. */
  readonly isIdle?: boolean | undefined;
  readonly forgetting?: Forgetting | undefined;
  /** Without `group`, it asks for all the groups by these keys. */
  readonly groupBy?: readonly string[];
  /** Whether the pod in question is a Job's. Undefined if there is no such pod. */
  readonly judgesJob?: boolean | undefined;
  /** What is to happen to the pod in question. Only its own cluster needs to know. */
  readonly action?: "eviction" | "delete" | "restart" | undefined;
  /** The verdict does not depend on how many pods are expected, so an owner that cannot be read must not stop the count. */
  readonly sizeOptional?: boolean;
  /** A pod that has been Ready for less is not healthy. */
  readonly minReadySeconds?: number;
  /** The other namespaces that hold the workload, sorted. */
  readonly namespaces?: readonly string[];
  /** Set for the part of a count that is in one of those. */
  readonly askerNamespace?: string;
  /** The label, of a pod or else of its node, that names its failure domain. */
  readonly topologyKey?: string | undefined;
  /** The members of an owner that is deleted outlive it. */
  readonly holdsDeletedOwners?: boolean | undefined;
  /** Only the asker's own cluster needs to know them. */
  readonly windows?: readonly Window[];
}

/** One cluster's members in one failure domain. */
export interface DomainCounts {
  readonly name: string;
  readonly expected: number;
  readonly healthy: number;
  readonly surplus: number;
  readonly contested: number;
}

export interface UnhealthyPod {
  readonly name: string;
  /** Set if it is not the asker's. */
  readonly namespace?: string;
  readonly state: string;
  /** For a remembered member that is missing or has failed: the name by which it can be forgotten. */
  readonly member?: string;
  /** For a pod that is NewlyReady: how long until it is healthy. */
  readonly secondsLeft?: number;
}

/** A cluster that has pods under some selector. One that runs x-pdb has no UID, and its address for a name. */
export interface KnownCluster {
  readonly uid: string;
  readonly name: string;
}

/** One cluster's pods under one selector. */
export interface Counts {
  readonly expected: number;
  /** How many of the expected are beyond their owners' scale. */
  readonly surplus?: number | undefined;
  readonly healthy: number;
  /** Pods that would be healthy but for a reservation that may yet be withdrawn. */
  readonly contested: number;
  /** The ids of those reservations, `LISTED_RIVALS` at most. An older peer does not say. */
  readonly contestedBy?: readonly string[];
  /** Pods that are reserved and still exist. */
  readonly leaving: number;
  /** From release 0.2.0: Ready pods that it expects although the selector leaves them out. */
  readonly unselected?: number;
  /** `expected` comes from `spec.expectedPods`. */
  readonly isDeclared?: boolean;
  /** Why `expected` may be too low. Only a query that is `sizeOptional` gets such counts. */
  readonly sizeError?: string | undefined;
  /** The cluster knows of groups and of minReadySeconds. An older one ignores them. */
  readonly knowsShapes?: boolean;
  /** It also knows of other namespaces, domains, deleted owners, windows, freezes and pods with several budgets. */
  readonly knowsFleetShapes?: boolean;
  /** `LISTED_DOMAINS` at most, those with pods down first. A pod that is down and in none of them may be anywhere. */
  readonly domains?: readonly DomainCounts[] | undefined;
  /** Why the nodes could not be read. */
  readonly domainError?: string | undefined;
  /** The asker's other namespaces that exist there, and have no budget which names the asker's. They are not counted. */
  readonly unshared?: readonly string[] | undefined;
  /** Pods that count although their owner has been deleted. */
  readonly held?: number | undefined;
  readonly freeze?: Freeze | undefined;
  /** For the asker's own cluster, outside its windows: when the next one opens. */
  readonly closedUntil?: string | undefined;
  /** The other clusters that a peer knows to have pods under this selector. */
  readonly knownClusters?: readonly KnownCluster[];
  /** How long ago the oldest view behind these numbers was known to be current. */
  readonly ageMs: number;
  /** At most `LISTED_PODS`: those that are leaving first, then by name. */
  readonly unhealthy: readonly UnhealthyPod[];
}

export const NO_COUNTS: Counts = {
  expected: 0,
  healthy: 0,
  contested: 0,
  leaving: 0,
  ageMs: 0,
  unhealthy: [],
  knowsShapes: true,
  knowsFleetShapes: true,
};

export interface Counted {
  readonly cluster: string;
  readonly counts: Counts;
}

export interface Uncounted {
  readonly cluster: string;
  readonly failure: string;
  /** It was not asked, because it is not among our peers. */
  readonly isUnlisted?: boolean;
  /** It answered, and cannot count as the budget needs. */
  readonly isTooOld?: boolean;
}

/** One row for each cluster of the fleet. */
export type Row = Counted | Uncounted;

export function isCounted(row: Row): row is Counted {
  return "counts" in row;
}

export function isUncounted(row: Row): row is Uncounted {
  return "failure" in row;
}

export function total(
  rows: readonly Row[],
  field: "expected" | "healthy" | "contested" | "leaving" | "surplus" | "unselected",
): number {
  return rows.reduce((sum, row) => sum + (isCounted(row) ? (row.counts[field] ?? 0) : 0), 0);
}

/**
 * An older peer expects only its owners' scale, so its pods beyond that would make room for others, and would
 * hide its own losses. Each of its pods that it names as unhealthy is then taken for such a loss.
 */
export function withSurplusExpected(counts: Counts): Counts {
  if (counts.healthy <= counts.expected) return counts;
  const expected = counts.healthy + counts.unhealthy.length;
  return { ...counts, expected, surplus: expected - counts.expected };
}

/** For an older peer, which would take a percentage of the surplus too. As many pods are down as before. */
export function withoutSurplus(counts: Counts): Counts {
  const surplus = Math.min(counts.surplus ?? 0, counts.healthy);
  return { ...counts, expected: counts.expected - surplus, healthy: counts.healthy - surplus, surplus: 0 };
}

export function sumByDomain(parts: readonly DomainCounts[]): DomainCounts[] {
  return [...Map.groupBy(parts, ({ name }) => name)].map(([name, own]) => {
    const sum = (field: Exclude<keyof DomainCounts, "name">): number => own.reduce((all, part) => all + part[field], 0);
    return {
      name,
      expected: sum("expected"),
      healthy: sum("healthy"),
      surplus: sum("surplus"),
      contested: sum("contested"),
    };
  });
}

/** Adds up the entries for each domain, and keeps those that a count lists. */
export function listedDomains(parts: readonly DomainCounts[]): DomainCounts[] {
  const isWhole = ({ expected, healthy }: DomainCounts): number => Number(healthy >= expected);
  return sumByDomain(parts)
    .sort((a, b) => isWhole(a) - isWhole(b) || byName(a, b))
    .slice(0, LISTED_DOMAINS);
}

/** The field of the query that a peer has ignored, if that makes its counts too kind. */
function ignoredField(query: Query, { knowsShapes, knowsFleetShapes, healthy }: Counts): string | undefined {
  if (!knowsShapes && (query.group || query.groupBy?.length)) return "groupBy";
  // With no Ready pod there, the time that one has been Ready makes no difference.
  if (!knowsShapes && query.minReadySeconds && healthy > 0) return "minReadySeconds";
  if (knowsFleetShapes) return undefined;
  if (query.namespaces?.length) return "namespaces";
  // It stops expecting the pods of a deleted owner, and so would hide their loss.
  return query.holdsDeletedOwners && !query.sizeOptional ? "deletedOwnerPolicy" : undefined;
}

/** Set if a peer's counts are not those that were asked for. They could be too kind, so they are not used at all. */
export function tooOldFor(query: Query, counts: Counts): Omit<Uncounted, "cluster"> | undefined {
  const field = ignoredField(query, counts);
  return field ? { failure: `its guard is too old to count by ${field}`, isTooOld: true } : undefined;
}

/** The same for queries that get the same counts. */
export function keyOfQuery(query: Query): string {
  const { namespace, name, selector, group, sizeOptional, minReadySeconds, judgesJob, isIdle } = query;
  const { namespaces = [], topologyKey, holdsDeletedOwners } = query;
  const flags = [!group, !sizeOptional, !isIdle, !holdsDeletedOwners, judgesJob];
  return [namespace, name, selector.key, minReadySeconds, namespaces, topologyKey, flags].join(" ");
}

/** The same for queries that one cluster would count alike, whichever cluster asks. */
export function keyOfCount(query: Query): string {
  const { group, groupBy, askerNamespace, forgetting, windows = [] } = query;
  const grouping = [group?.parent.key, group?.keys, groupBy];
  return JSON.stringify([keyOfQuery(query), grouping, askerNamespace, forgetting, windows]);
}
