import type { Budget } from "../model/budget.js";
import {
  type Counts,
  type DomainCounts,
  isCounted,
  NO_COUNTS,
  type Row,
  total,
  UNKNOWN_DOMAIN,
  type Uncounted,
} from "../model/counts.js";
import { dependsOnSize, desiredHealthy } from "../model/limit.js";
import type { Recreated } from "../model/owner.js";
import type { Allowance, Refusal, RefusalReason } from "../model/verdict.js";
import { type DomainRoom, largestDomainLimit, openDomains, roomiestDomain } from "./domains.js";

/** A budget's arithmetic over all clusters. */
export interface Assessment {
  readonly expected: number;
  readonly healthy: number;
  readonly desired: number;
  /** Clusters that keep this budget from deciding at all. */
  readonly blockers: readonly Uncounted[];
  /** Whether every cluster's healthy and expected pods are known. */
  readonly isComplete: boolean;
  /** How many of this cluster's may be unhealthy under `withinOneCluster`. Zero without it. */
  readonly ownLimit: number;
  /** What is left of that, which may be negative. Undefined unless every other cluster is fully healthy. */
  readonly ownRoom: number | undefined;
  /** Under `withinOneDomain`: the domains that may have pods down. */
  readonly openDomains: readonly DomainRoom[];
  /** The most that may be down by either of those two ways, wherever they are open. */
  readonly secondLimit: number;
  /** The open domain from which this cluster could lose the most pods. */
  readonly roomiestDomain: DomainRoom | undefined;
  /** A freeze, or the lack of a window, leaves no room. */
  readonly isPaused: boolean;
  /** The room under the main limit, which any pod of any cluster can use. */
  readonly sharedRoom: number;
  /** How many healthy pods could go from this cluster. */
  readonly room: number;
  /** How many of the pods in question are a surplus, and so need no room and no pacing. */
  readonly spare: number;
}

export function shortClusters(rows: readonly Row[]): string[] {
  return rows
    .filter((row) => !isCounted(row) || row.counts.healthy < row.counts.expected)
    .map(({ cluster }) => cluster);
}

/**
 * The first row is this cluster's. Counting a silent cluster as down is safe only under an integer minAvailable: the
 * healthy count is then a lower bound, and the desired number does not shrink with the pods that we cannot see.
 */
export function assess(budget: Budget, rows: readonly Row[], spare = 0): Assessment {
  const expected = total(rows, "expected");
  const healthy = total(rows, "healthy");
  const desired = desiredHealthy(budget.limit, expected, total(rows, "surplus"));
  const needsSize = dependsOnSize(budget.limit);
  const blockers = rows.flatMap((row): Uncounted[] => {
    if (!isCounted(row)) return needsSize || !budget.countsUnreachableAsDown ? [row] : [];
    return needsSize && row.counts.sizeError ? [{ cluster: row.cluster, failure: row.counts.sizeError }] : [];
  });
  const isAllShared = rows.every((row) => !isCounted(row) || !row.counts.unshared?.length);
  const isComplete = isAllShared && rows.every((row) => isCounted(row) && !row.counts.sizeError);
  const own = rows[0] && isCounted(rows[0]) ? rows[0].counts : NO_COUNTS;
  const ownLimit = budget.withinOneCluster
    ? own.expected - desiredHealthy(budget.withinOneCluster, own.expected, own.surplus)
    : 0;
  const ownRoom =
    budget.withinOneCluster && isComplete && shortClusters(rows.slice(1)).length === 0
      ? own.healthy - own.expected + ownLimit
      : undefined;
  const open = budget.withinOneDomain && isComplete ? openDomains(budget.withinOneDomain, rows) : [];
  const roomiest = roomiestDomain(open, own);
  const isPaused = rows.some((row) => isCounted(row) && (row.counts.freeze ?? row.counts.closedUntil) !== undefined);
  const isClosed = blockers.length > 0 || !isAllShared || isPaused;
  const sharedRoom = isClosed ? 0 : Math.max(0, healthy - desired);
  const room = isClosed ? 0 : Math.max(sharedRoom, ownRoom ?? 0, roomiest?.room ?? 0);
  return {
    expected,
    healthy,
    desired,
    blockers,
    isComplete,
    ownLimit,
    ownRoom,
    openDomains: open,
    secondLimit: Math.max(ownLimit, budget.withinOneDomain ? largestDomainLimit(budget.withinOneDomain, rows) : 0),
    roomiestDomain: roomiest,
    isPaused,
    sharedRoom,
    room,
    spare: budget.probe === undefined ? spare : 0,
  };
}

/** The pod to be judged, as this cluster's count saw it. */
export interface Subject {
  readonly healthy: boolean;
  /** Its member ends with it, as in a scale-down. */
  readonly isSurplus?: boolean;
  /** It was a surplus when an earlier review approved it, so the count has left it out already. */
  readonly wasSurplus?: boolean;
  /** It is a surplus that is not Ready, and its owner has its whole scale healthy without it. */
  readonly isSuperfluous?: boolean;
  readonly isUnready?: boolean;
  readonly domain?: string | undefined;
  readonly recreated?: Recreated | undefined;
}

/** The rows as they would be once this pod had gone from the first. */
export function rowsWithout(rows: readonly Row[], { healthy, isSurplus, domain }: Subject): Row[] {
  const [own, ...others] = rows;
  if (!own || !isCounted(own)) return [...rows];
  const lost = { healthy: healthy ? 1 : 0, expected: isSurplus ? 1 : 0 };
  const domains = own.counts.domains?.map((each) =>
    each.name === (domain ?? UNKNOWN_DOMAIN) ? less(each, lost) : each,
  );
  return [{ ...own, counts: { ...less(own.counts, lost), domains } }, ...others];
}

function less<T extends Counts | DomainCounts>(counts: T, lost: Pick<Counts, "healthy" | "expected">): T {
  const surplus = Math.max(0, (counts.surplus ?? 0) - lost.expected);
  return { ...counts, healthy: counts.healthy - lost.healthy, expected: counts.expected - lost.expected, surplus };
}

/** Whether the main limit is met, or else `withinOneCluster` or `withinOneDomain`. */
export function isSatisfied({ healthy, desired, ownRoom, openDomains }: Assessment): boolean {
  return healthy >= desired || (ownRoom !== undefined && ownRoom >= 0) || openDomains.some(({ room }) => room >= 0);
}

/** A verdict before it is put into words, with the numbers from before and after the pod's removal. */
export type Ruling = { readonly before: Assessment; readonly after: Assessment } & (
  | Omit<Allowance, "message">
  | Omit<Refusal, "message">
);

/** Why no pod may go, whatever room there is. */
function blockOf(rows: readonly Row[], { blockers }: Assessment, isSurplus: boolean): RefusalReason | undefined {
  const all = rows.filter(isCounted).map(({ counts }) => counts);
  if (all.some(({ freeze }) => freeze)) return "Frozen";
  // Only this cluster's row has windows.
  if (!isSurplus && all.some(({ closedUntil }) => closedUntil)) return "OutsideWindow";
  if (blockers.some(({ isUnlisted }) => isUnlisted)) return "UnlistedCluster";
  if (blockers.some(({ isTooOld }) => isTooOld)) return "PeerTooOld";
  if (all.some(({ unshared }) => unshared?.length)) return "NamespaceNotShared";
  return blockers.length > 0 ? "PeerUnreachable" : undefined;
}

/**
 * Allows the pod to go if the budget is satisfied without it. More pods down never turn its no into a yes, which is
 * all that the protocol asks of a rule.
 */
export function judge(budget: Budget, rows: readonly Row[], subject: Subject): Ruling {
  const numbers = { before: assess(budget, rows), after: assess(budget, rowsWithout(rows, subject)) };
  const isSurplus = Boolean(subject.isSurplus || subject.wasSurplus);
  const block = blockOf(rows, numbers.before, isSurplus);
  if (block) return { allowed: false, reason: block, ...numbers };
  // If a superfluous pod needed room, the broken half of a rollout in two clusters could never be removed.
  if (!isSatisfied(numbers.after) && !subject.isSuperfluous) {
    return { allowed: false, reason: "NoRoom", ...numbers };
  }
  return { allowed: true, reason: isSurplus && budget.probe === undefined ? "Surplus" : "WithinBudget", ...numbers };
}
