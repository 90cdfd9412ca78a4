// withinOneDomain: a second way to pass, for when every pod that is down is in one failure domain.

import { type Counts, isCounted, type Row, sumByDomain, UNKNOWN_DOMAIN } from "../model/counts.js";
import { desiredHealthy, type Limit } from "../model/limit.js";

export interface DomainRoom {
  readonly name: string;
  /** How many of its members may be down, over all clusters. */
  readonly limit: number;
  /** What is left of that, which may be negative. */
  readonly room: number;
}

const downIn = ({ expected, healthy }: Pick<Counts, "expected" | "healthy">): number => Math.max(0, expected - healthy);

/** How many pods are down in each domain that has any. Those that a cluster does not place are in `UNKNOWN_DOMAIN`. */
export function downByDomain(rows: readonly Row[]): Map<string, number> {
  const down = new Map<string, number>();
  const add = (name: string, pods: number): void => void (pods > 0 && down.set(name, (down.get(name) ?? 0) + pods));
  for (const { counts } of rows.filter(isCounted)) {
    const { domains = [] } = counts;
    for (const domain of domains) add(domain.name, downIn(domain));
    add(UNKNOWN_DOMAIN, downIn(counts) - domains.reduce((sum, domain) => sum + downIn(domain), 0));
  }
  return down;
}

/** How many members each known domain may have down, over all clusters. */
function limitsOf(limit: Limit, rows: readonly Row[]): Omit<DomainRoom, "room">[] {
  const parts = rows.filter(isCounted).flatMap(({ counts }) => counts.domains ?? []);
  return sumByDomain(parts)
    .filter(({ name }) => name !== UNKNOWN_DOMAIN)
    .map(({ name, expected, surplus }) => ({ name, limit: expected - desiredHealthy(limit, expected, surplus) }));
}

export function largestDomainLimit(limit: Limit, rows: readonly Row[]): number {
  return Math.max(0, ...limitsOf(limit, rows).map((domain) => domain.limit));
}

/**
 * The domains that may have pods down: all while the fleet is fully healthy, and otherwise the one that has every pod which is
 * down. One more pod down can only close a domain or use up its room.
 */
export function openDomains(limit: Limit, rows: readonly Row[]): DomainRoom[] {
  const down = downByDomain(rows);
  if (down.size > 1) return [];
  return limitsOf(limit, rows)
    .filter(({ name }) => down.size === 0 || down.has(name))
    .map((domain) => ({ ...domain, room: domain.limit - (down.get(domain.name) ?? 0) }));
}

/** The open domain from which this cluster could lose the most pods, and how many. */
export function roomiestDomain(open: readonly DomainRoom[], own: Counts): DomainRoom | undefined {
  const healthyIn = (name: string): number => own.domains?.find((domain) => domain.name === name)?.healthy ?? 0;
  const here = open.map((domain) => ({ ...domain, room: Math.min(domain.room, healthyIn(domain.name)) }));
  return here.sort((a, b) => b.room - a.room)[0];
}
