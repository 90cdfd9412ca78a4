import { type Assessment, assess, shortClusters } from "./assessment.js";
import { type Budget, titleOf } from "./budget.js";
import { isCounted, type Row, type Uncounted } from "./counts.js";
import { domainsWithout, whyDomainIsClosed } from "./domain.js";
import { spellLimit } from "./limit.js";
import { unsharedNamespaces } from "./namespaces.js";
import { freezeRefusal, windowRefusal } from "./pause.js";
import {
  awaitedPods,
  FORGET_ADVICE,
  forgetCommand,
  permanentObstacle,
  tooOldClusters,
  unknownOwners,
  unlistedClusters,
} from "./remedy.js";
import { allow, refuse, type Verdict } from "./verdict.js";

/** An owner with the Recreate strategy. */
export interface Recreated {
  readonly kind: string;
  readonly name: string;
  readonly scale: number;
}

/** The pod in question, as the local row counted it. */
export interface Subject {
  readonly healthy: boolean;
  /** Its place ends with it, as in a scale-down. */
  readonly isSurplus?: boolean;
  /** It is a surplus that is not Ready, and its owner has its whole scale healthy without it. */
  readonly isSuperfluous?: boolean;
  readonly isUnready?: boolean;
  readonly domain?: string | undefined;
  readonly recreated?: Recreated | undefined;
}

/** The rows as they would be once this pod had gone from the first. */
export function rowsWithout(rows: readonly Row[], { healthy, isSurplus, domain }: Subject): Row[] {
  return rows.map((row, index) => {
    if (index > 0 || !isCounted(row)) return row;
    const lost = { healthy: healthy ? 1 : 0, expected: isSurplus ? 1 : 0 };
    const domains = row.counts.domains && domainsWithout(row.counts.domains, domain, lost);
    const counts = { ...row.counts, healthy: row.counts.healthy - lost.healthy, domains };
    if (!isSurplus) return { ...row, counts };
    const surplus = Math.max(0, (counts.surplus ?? 0) - 1);
    return { ...row, counts: { ...counts, expected: counts.expected - 1, surplus } };
  });
}

/** A Recreate rollout starts no new pod until every old one is gone, so it needs room for them all. */
export function deadlocks({ expected, desired, secondLimit }: Assessment, recreated: Recreated): boolean {
  return recreated.scale > Math.max(expected - desired, secondLimit);
}

export function spellCounts({ healthy, expected, desired }: Assessment, rows: readonly Row[]): string {
  const each = rows.map((row) =>
    isCounted(row)
      ? `${row.cluster}: ${row.counts.healthy} of ${row.counts.sizeError ? "an unknown number" : row.counts.expected}`
      : `${row.cluster}: unreachable, counted as down`,
  );
  return `${healthy} healthy of ${expected} expected (${each.join(", ")}), and ${desired} must stay`;
}

function unreachable(budget: Budget, blockers: readonly Uncounted[]): string {
  const causes = blockers.map(({ cluster, failure }) => `cluster ${cluster}: ${failure}`).join("; ");
  const policy = budget.countsUnreachableAsDown
    ? ` CountAsDown cannot apply, because ${spellLimit(budget.limit)} depends on the size of the silent cluster; it needs an integer minAvailable.`
    : "";
  return `${titleOf(budget)} cannot count ${causes}.${policy} It lifts when every cluster answers.`;
}

function remedies(budget: Budget, rows: readonly Row[], assessment: Assessment, subject: Subject): string {
  const { ownLimit } = assessment;
  const { desired, healthy, ownRoom, openDomains } = assess(budget, rowsWithout(rows, subject));
  const short = shortClusters(rows.slice(1));
  const ways = [
    desired - healthy,
    ...(ownRoom === undefined ? [] : [-ownRoom]),
    ...openDomains.map(({ room }) => -room),
  ];
  const shortfall = Math.min(...ways);
  const forget = !budget.sizeOptional && forgetCommand(budget, rows);
  return [
    permanentObstacle(budget, rows, assessment)?.message ?? awaitedPods(rows, shortfall),
    ownLimit > 0 &&
      (short.length > 0
        ? `withinOneCluster lets this cluster lose ${ownLimit} only once ${short.join(" and ")} ${short.length > 1 ? "are" : "is"} whole.`
        : `This cluster has used up its withinOneCluster limit of ${ownLimit}.`),
    budget.withinOneDomain && whyDomainIsClosed(budget.withinOneDomain, rows, subject.domain),
    subject.recreated &&
      !budget.allowsDeletes &&
      deadlocks(assessment, subject.recreated) &&
      `${subject.recreated.kind} ${subject.recreated.name} has strategy Recreate, which cannot roll under this budget: use RollingUpdate, or suspend the budget.`,
    subject.isUnready &&
      !budget.allowsDeletes &&
      "This pod is not Ready itself. If only a delete can heal it, set unhealthyPodEvictionPolicy: AlwaysAllow.",
    ...unknownOwners(rows),
    forget && `${FORGET_ADVICE} ${forget}`,
  ]
    .filter(Boolean)
    .join(" ");
}

/** Set if the count lacks something that the budget cannot do without. */
function incompleteRefusal(budget: Budget, rows: readonly Row[], { blockers }: Assessment): Verdict | undefined {
  const notWhole = `${titleOf(budget)} cannot be counted whole.`;
  const unlisted = unlistedClusters(blockers);
  if (unlisted) return refuse("UnlistedCluster", `${notWhole} ${unlisted}`);
  const tooOld = tooOldClusters(blockers);
  if (tooOld) return refuse("PeerTooOld", `${notWhole} ${tooOld}`);
  const unshared = unsharedNamespaces(budget, rows);
  if (unshared) return refuse("NamespaceNotShared", `${notWhole} ${unshared}`);
  return blockers.length > 0 ? refuse("PeerUnreachable", unreachable(budget, blockers)) : undefined;
}

/** By which of its limits the budget holds, in words that follow "has room". Undefined if by none. */
export function wayThatHolds({ healthy, desired, ownRoom, openDomains }: Assessment): string | undefined {
  if (healthy >= desired) return "";
  if (ownRoom !== undefined && ownRoom >= 0) return " within one cluster, since all others are whole";
  const domain = openDomains.find(({ room }) => room >= 0);
  return domain && ` within domain ${domain.name}, since all others are whole`;
}

/**
 * Allows if the healthy pods other than this one, over all clusters, are at least the desired number, or if
 * `withinOneCluster` or `withinOneDomain` has room. A pod whose place ends with it is taken off the expected pods too.
 * More pods down never turn its no into a yes, which is all that the protocol asks of a rule.
 */
export function judge(budget: Budget, rows: readonly Row[], subject: Subject): Verdict {
  const assessment = assess(budget, rows);
  const refusal =
    freezeRefusal(budget, rows) ??
    (subject.isSurplus ? undefined : windowRefusal(budget, rows)) ??
    incompleteRefusal(budget, rows, assessment);
  if (refusal) return refusal;

  const way = wayThatHolds(assess(budget, rowsWithout(rows, subject)));
  const figures = spellCounts(assessment, rows);
  // If these waited for the budget to hold, the broken half of a rollout in two clusters could never be removed.
  if (way === undefined && !subject.isSuperfluous) {
    return refuse(
      "NoRoom",
      `${titleOf(budget)} has no room: ${figures}. ${remedies(budget, rows, assessment, subject)}`,
    );
  }
  if (subject.isSurplus) {
    const message = `${titleOf(budget)} needs no room for a pod beyond its owner's scale: ${figures}.`;
    return allow(budget.probe === undefined ? "Surplus" : "WithinBudget", message);
  }
  return allow("WithinBudget", `${titleOf(budget)} has room${way ?? ""}: ${figures}.`);
}
