import { type Freeze, longestFreeze } from "./freeze.js";
import { groupKeysOf } from "./group.js";
import type { CountQuery } from "./query.js";
import { byName } from "./text.js";

export const LISTED_PODS = 10;
export const LISTED_PENDING = 256;
export const LISTED_DOMAINS = 100;
export const UNKNOWN_DOMAIN = "";

/** One cluster's members in one failure domain. */
export interface DomainCounts {
  readonly name: string;
  readonly expected: number;
  readonly healthy: number;
  readonly surplus: number;
  readonly pendingApproval: number;
}

export interface UnhealthyPod {
  readonly name: string;
  /** Set if it is not the query's. */
  readonly namespace?: string;
  readonly state: string;
  /** For a remembered member that is missing or has failed: the name by which it can be forgotten. */
  readonly member?: string;
  /** For a pod that is NewlyReady: how long until it is healthy. */
  readonly secondsLeft?: number;
}

/** A cluster that has pods under some selector. One that runs the Go original has no UID, and its address for a name. */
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
  readonly pendingApproval: number;
  /** The ids of those reservations, `LISTED_PENDING` at most. */
  readonly pendingIds?: readonly string[];
  /** Pods that are reserved and still exist. */
  readonly leaving: number;
  /** `expected` comes from `spec.expectedPods`. */
  readonly isDeclared?: boolean;
  /** Why `expected` may be too low. Only a query that is `sizeOptional` gets such counts. */
  readonly sizeError?: string | undefined;
  /** The peer follows every field of a query, and reports a freeze. The Go original does neither. */
  readonly knowsFeatures?: boolean;
  /** `LISTED_DOMAINS` at most, those with pods down first. A pod that is down and in none of them may be anywhere. */
  readonly domains?: readonly DomainCounts[] | undefined;
  /** Why the nodes could not be read. */
  readonly domainError?: string | undefined;
  /** The query's other namespaces that exist there, and have no budget which names the query's. They are not counted. */
  readonly unshared?: readonly string[] | undefined;
  /** Pods that count although their owner has been deleted. */
  readonly retained?: number | undefined;
  readonly freeze?: Freeze | undefined;
  /** For the requesting budget's own cluster, outside its windows: when the next one opens. */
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
  pendingApproval: 0,
  leaving: 0,
  ageMs: 0,
  unhealthy: [],
  knowsFeatures: true,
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
  field: "expected" | "healthy" | "pendingApproval" | "leaving" | "surplus" | "retained",
): number {
  return rows.reduce((sum, row) => sum + (isCounted(row) ? (row.counts[field] ?? 0) : 0), 0);
}

/**
 * The Go original expects only its owners' scale, so its pods beyond that would make room for others, and would
 * hide its own losses. Each of its pods that it names as unhealthy is then taken for such a loss.
 */
export function withSurplusExpected(counts: Counts): Counts {
  if (counts.healthy <= counts.expected) return counts;
  const expected = counts.healthy + counts.unhealthy.length;
  return { ...counts, expected, surplus: expected - counts.expected };
}

/** For the Go original, which would take a percentage of the surplus too. As many pods are down as before. */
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
      pendingApproval: sum("pendingApproval"),
    };
  });
}

/** Adds up the entries for each domain, and keeps those that a count lists. */
export function listedDomains(parts: readonly DomainCounts[]): DomainCounts[] {
  const isFullyHealthy = ({ expected, healthy }: DomainCounts): number => Number(healthy >= expected);
  return sumByDomain(parts)
    .sort((a, b) => isFullyHealthy(a) - isFullyHealthy(b) || byName(a, b))
    .slice(0, LISTED_DOMAINS);
}

/** Adds what a cluster has in another namespace to what it has in the asker's. */
export function withNamespace(own: Counts, namespace: string, other: Counts): Counts {
  const unhealthy = other.unhealthy.map((pod) => ({ ...pod, namespace }));
  const domains = (own.domains || other.domains) && listedDomains([...(own.domains ?? []), ...(other.domains ?? [])]);
  return {
    ...own,
    expected: own.expected + other.expected,
    surplus: (own.surplus ?? 0) + (other.surplus ?? 0),
    healthy: own.healthy + other.healthy,
    pendingApproval: own.pendingApproval + other.pendingApproval,
    pendingIds: [...(own.pendingIds ?? []), ...(other.pendingIds ?? [])].slice(0, LISTED_PENDING),
    leaving: own.leaving + other.leaving,
    retained: (own.retained ?? 0) + (other.retained ?? 0),
    isDeclared: own.isDeclared || other.isDeclared,
    sizeError: own.sizeError ?? other.sizeError,
    domains,
    domainError: own.domainError ?? other.domainError,
    freeze: longestFreeze([own.freeze, other.freeze]),
    ageMs: Math.max(own.ageMs, other.ageMs),
    unhealthy: [...own.unhealthy, ...unhealthy].slice(0, LISTED_PODS),
  };
}

export function hasPods({ expected, healthy }: Counts): boolean {
  return expected + healthy > 0;
}

/** The field of the query that the Go original has ignored, if that makes its counts too high. */
function ignoredField(query: CountQuery, { healthy }: Counts): string | undefined {
  if (groupKeysOf(query).length > 0) return "groupBy";
  // With no Ready pod there, the time that one has been Ready makes no difference.
  if (query.minReadySeconds && healthy > 0) return "minReadySeconds";
  if (query.namespaces.length > 0) return "namespaces";
  // It stops expecting the pods of a deleted owner, and so would hide their loss.
  return query.retainsDeletedOwners && !query.sizeOptional ? "deletedOwnerPolicy" : undefined;
}

/** Set if a peer's counts are not those that were asked for. They could be too high, so they are not used at all. */
export function tooOldFor(query: CountQuery, counts: Counts): Omit<Uncounted, "cluster"> | undefined {
  const field = !counts.knowsFeatures && ignoredField(query, counts);
  return field ? { failure: `its guard is too old to count by ${field}`, isTooOld: true } : undefined;
}

/** The counts as they would be if this many of the pods that are pending approval were refused. */
export function withWithdrawn(counts: Counts, withdrawn: number): Counts {
  // If only some are refused, it is not known which domains they are in.
  const restored = (domain: DomainCounts): DomainCounts => ({
    ...domain,
    healthy: domain.healthy + domain.pendingApproval,
  });
  const domains = withdrawn === counts.pendingApproval ? counts.domains?.map(restored) : counts.domains;
  return { ...counts, healthy: counts.healthy + withdrawn, domains };
}
