// spec.namespaces: a workload that has a namespace of its own in each cluster.
import { type Counts, isCounted, LISTED_PODS, LISTED_RIVALS, listedDomains, type Query, type Row } from "./counts.js";
import { longestFreeze } from "./freeze.js";
import { isNamespace, quoted } from "./text.js";

export const MAX_NAMESPACES = 32;

/** The names other than the budget's own, sorted. */
export function otherNamespaces(own: string, listed: readonly string[] = []): string[] {
  return [...new Set(listed)]
    .filter((name) => name !== own && isNamespace(name))
    .sort()
    .slice(0, MAX_NAMESPACES);
}

export function namespacesFault(listed: readonly string[] = []): string | undefined {
  if (listed.length > MAX_NAMESPACES) return `spec.namespaces has more than ${MAX_NAMESPACES} entries`;
  const bad = listed.find((name) => !isNamespace(name));
  return bad === undefined ? undefined : `spec.namespaces: ${quoted(bad)} is not a namespace`;
}

/** The same for the budgets of all of a workload's namespaces. */
export function allNamespaces({ namespace, namespaces = [] }: Query): string[] {
  return namespaces.length === 0 ? [namespace] : [namespace, ...namespaces].sort();
}

/** Whether the budgets of one namespace let a budget in another count their pods. */
export function consentsTo(budgets: readonly Query[], asker: string): boolean {
  return budgets.some(({ namespaces }) => namespaces?.includes(asker));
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
    contested: own.contested + other.contested,
    contestedBy: [...(own.contestedBy ?? []), ...(other.contestedBy ?? [])].slice(0, LISTED_RIVALS),
    leaving: own.leaving + other.leaving,
    held: (own.held ?? 0) + (other.held ?? 0),
    isDeclared: own.isDeclared || other.isDeclared,
    sizeError: own.sizeError ?? other.sizeError,
    domains,
    domainError: own.domainError ?? other.domainError,
    freeze: longestFreeze([own.freeze, other.freeze]),
    ageMs: Math.max(own.ageMs, other.ageMs),
    unhealthy: [...own.unhealthy, ...unhealthy].slice(0, LISTED_PODS),
  };
}

/** Names the namespaces that exist and have not consented, if there are any. */
export function unsharedNamespaces({ namespace }: Query, rows: readonly Row[]): string | undefined {
  const each = rows
    .filter(isCounted)
    .flatMap(({ cluster, counts }) => counts.unshared?.map((name) => `namespace ${name} in cluster ${cluster}`) ?? []);
  if (each.length === 0) return undefined;
  return `No budget in ${each.slice(0, 5).join(", or in ")} names ${namespace} in spec.namespaces. Put the same budget there, or take that namespace off the list.`;
}
