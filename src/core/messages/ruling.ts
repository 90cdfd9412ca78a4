// Puts a ruling into words, with what would clear it. Statuses use the same sentences.

import { type Budget, FORGET_MEMBERS, titleOf } from "../model/budget.js";
import {
  isCounted,
  isUncounted,
  type Row,
  UNKNOWN_DOMAIN,
  type Uncounted,
  type UnhealthyPod,
} from "../model/counts.js";
import { longestFreeze, parseTime } from "../model/freeze.js";
import type { Scope } from "../model/group.js";
import { formatLimit, type Limit } from "../model/limit.js";
import type { Recreated } from "../model/owner.js";
import { formatDuration, plural, quoted } from "../model/text.js";
import { allow, refuse, type Verdict } from "../model/verdict.js";
import { downByDomain, openDomains } from "../rules/domains.js";
import { type Assessment, judge, type Ruling, type Subject, shortClusters } from "../rules/judge.js";

export const FORGET_ADVICE = "If a missing member was removed on purpose, forget it with:";

export interface PermanentObstacle {
  readonly reason: "LimitTooStrict";
  /** Why, and what to change. */
  readonly message: string;
  /** A limit that would leave room. */
  readonly looser: Readonly<Record<string, number>>;
}

/** Set if there would be no room even with every pod healthy. */
export function permanentObstacle(budget: Budget, assessment: Assessment): PermanentObstacle | undefined {
  const { expected, healthy, desired, isComplete } = assessment;
  const { limit } = budget;
  if (!limit || !isComplete || healthy > desired || desired < expected || assessment.secondLimit > 0) {
    return undefined;
  }
  const growthHelps = limit.field === "minAvailable" && !(limit.percent && limit.value >= 100);
  const looser =
    limit.field === "minAvailable" && expected > 0
      ? { minAvailable: expected - 1 }
      : { [limit.field]: Number(limit.field === "maxUnavailable") };
  return {
    reason: "LimitTooStrict",
    looser,
    message: `${formatLimit(limit)} leaves no room even when all ${expected} pods are healthy. It lifts only with a looser limit, such as ${Object.entries(looser).flat().join(": ")}${growthHelps ? ", or with more replicas" : ""}.`,
  };
}

/** The command that forgets the members which are missing, if any are. It works for those of other clusters too. */
export function forgetCommand(
  { namespace, name }: Pick<Budget, "namespace" | "name">,
  rows: readonly Row[],
): string | undefined {
  const members = rows
    .filter(isCounted)
    .flatMap(({ counts }) => counts.unhealthy.flatMap(({ member }) => member ?? []));
  return members.length > 0
    ? `kubectl -n ${namespace} annotate --overwrite xpdb ${name} ${FORGET_MEMBERS}=${members.slice(0, 3).join(",")}`
    : undefined;
}

export function formatPod({ namespace, name }: UnhealthyPod): string {
  return namespace ? `${namespace}/${name}` : name;
}

export function formatState({ state, secondsLeft }: UnhealthyPod): string {
  return secondsLeft ? `${state}, with ${secondsLeft} s of minReadySeconds left` : state;
}

/** Names the pods to wait for. Missing members come first, since the command that forgets them follows. */
export function awaitedPods(rows: readonly Row[], shortfall: number): string {
  const awaited = rows
    .filter(isCounted)
    .flatMap(({ cluster, counts }) => counts.unhealthy.map((pod) => ({ ...pod, cluster })))
    .sort((a, b) => Number(b.member !== undefined) - Number(a.member !== undefined))
    .map((pod) => `${formatPod(pod)} in ${pod.cluster} is ${formatState(pod)}`);
  const examples = awaited.length > 0 ? ` (${awaited.slice(0, 3).join(", ")})` : "";
  return `It lifts with ${plural(shortfall, "more healthy pod")}${examples}.`;
}

/** Says why some pods are not counted as healthy, under a limit that otherwise does without their owners. */
export function unknownOwners(rows: readonly Row[]): string[] {
  return rows
    .filter(isCounted)
    .filter(({ counts }) => counts.sizeError && counts.unhealthy.some(({ state }) => state === "OwnerUnknown"))
    .slice(0, 1)
    .map(
      ({ cluster, counts }) =>
        `A pod whose owner cannot be read may be about to go. Cluster ${cluster} says: ${counts.sizeError?.replace(/\.?$/, ".")}`,
    );
}

function leftOut(rows: readonly Row[], cause: "isUnlisted" | "isTooOld", advice: string): string | undefined {
  const each = rows
    .filter(isUncounted)
    .filter((row) => row[cause])
    .map(({ cluster, failure }) => `Cluster ${cluster} is left out: ${failure}.`);
  return each.length > 0 ? `${each.join(" ")} ${advice}` : undefined;
}

export function unlistedClusters(rows: readonly Row[]): string | undefined {
  return leftOut(rows, "isUnlisted", "Add it to the chart's controller.remoteEndpoints here.");
}

export function tooOldClusters(rows: readonly Row[]): string | undefined {
  return leftOut(rows, "isTooOld", "Upgrade that guard, or take the field out of the budget.");
}

/** Names the namespaces that exist and have not consented, if there are any. */
export function unsharedNamespaces({ namespace }: Scope, rows: readonly Row[]): string | undefined {
  const each = rows
    .filter(isCounted)
    .flatMap(({ cluster, counts }) => counts.unshared?.map((name) => `namespace ${name} in cluster ${cluster}`) ?? []);
  if (each.length === 0) return undefined;
  return `No budget in ${each.slice(0, 5).join(", or in ")} names ${namespace} in spec.namespaces. Put the same budget there, or take that namespace off the list.`;
}

/** A Recreate rollout starts no new pod until every old one is gone, so it needs room for them all. */
export function deadlocks({ expected, desired, secondLimit }: Assessment, recreated: Recreated): boolean {
  return recreated.scale > Math.max(expected - desired, secondLimit);
}

export function formatCounts({ healthy, expected, desired }: Assessment, rows: readonly Row[]): string {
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
    ? ` CountAsDown cannot apply, because ${formatLimit(budget.limit)} depends on the size of the silent cluster; it needs an integer minAvailable.`
    : "";
  return `${titleOf(budget)} cannot count ${causes}.${policy} It lifts when every cluster answers.`;
}

/** Says why `withinOneDomain` does not let a pod of this domain go. `rows` are from before it went. */
function whyDomainIsClosed(limit: Limit, rows: readonly Row[], name: string | undefined): string {
  const uncounted = rows.find((row) => !isCounted(row) || row.counts.sizeError);
  if (uncounted) return `withinOneDomain does not apply until cluster ${uncounted.cluster} can be counted.`;
  const failed = rows.filter(isCounted).find(({ counts }) => counts.domainError);
  if (failed) {
    return `withinOneDomain cannot apply, because cluster ${failed.cluster} says: ${failed.counts.domainError}.`;
  }
  const others = [...downByDomain(rows).keys()].filter((other) => other !== name);
  if (others.includes(UNKNOWN_DOMAIN)) {
    const goOriginal = rows
      .filter(isCounted)
      .find(({ counts }) => !counts.knowsFeatures && counts.healthy < counts.expected);
    const why = goOriginal ? `, since the guard of cluster ${goOriginal.cluster} is too old to say` : "";
    return `withinOneDomain does not apply while a pod is down whose domain is not known${why}.`;
  }
  if (others.length > 0) {
    return `withinOneDomain lets no other domain lose a pod until ${others.slice(0, 3).join(" and ")} ${others.length > 1 ? "are" : "is"} whole.`;
  }
  const own = openDomains(limit, rows).find((domain) => domain.name === name);
  if (!own) return "withinOneDomain does not apply, because this pod's domain is not known.";
  return `Domain ${own.name} has used up its withinOneDomain limit of ${own.limit}.`;
}

function remedies(
  budget: Budget,
  rows: readonly Row[],
  subject: Subject,
  { before: assessment, after }: Ruling,
): string {
  const { ownLimit } = assessment;
  const { desired, healthy, ownRoom, openDomains } = after;
  const short = shortClusters(rows.slice(1));
  const ways = [
    desired - healthy,
    ...(ownRoom === undefined ? [] : [-ownRoom]),
    ...openDomains.map(({ room }) => -room),
  ];
  const shortfall = Math.min(...ways);
  const forget = !budget.sizeOptional && forgetCommand(budget, rows);
  return [
    permanentObstacle(budget, assessment)?.message ?? awaitedPods(rows, shortfall),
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

/** Names the freeze that lasts longest, if there is any. */
export function describeFreeze(budget: Budget, rows: readonly Row[]): string | undefined {
  const counted = rows.filter(isCounted);
  const freeze = longestFreeze(counted.map(({ counts }) => counts.freeze));
  if (!freeze) return undefined;
  const { until, leftMs } = freeze;
  const frozen = `${titleOf(budget)} is frozen in cluster ${counted.find(({ counts }) => counts.freeze === freeze)?.cluster} until`;
  if (parseTime(until) === undefined) {
    return `${frozen} ${quoted(until)}, which is not a time. It lifts with x-pdb thaw in that cluster.`;
  }
  const when = leftMs === undefined ? "then" : `in ${formatDuration(leftMs)}`;
  return `${frozen} ${until}. It lifts ${when}, or with x-pdb thaw in that cluster.`;
}

/** Which second limit has the room, in words that follow "has room". Empty if the main limit has it. */
function secondLimitWithRoom({ healthy, desired, ownRoom, openDomains }: Assessment): string {
  if (healthy >= desired) return "";
  if (ownRoom !== undefined && ownRoom >= 0) return " within one cluster, since all others are whole";
  return ` within domain ${openDomains.find(({ room }) => room >= 0)?.name}, since all others are whole`;
}

function describeRuling(budget: Budget, rows: readonly Row[], subject: Subject, ruling: Ruling): string {
  const { before, after } = ruling;
  const title = titleOf(budget);
  switch (ruling.reason) {
    case "Frozen":
      return describeFreeze(budget, rows) ?? `${title} is frozen.`;
    case "OutsideWindow":
      return `${title} lets pods go only in its windows. The next opens at ${rows.find(isCounted)?.counts.closedUntil}.`;
    case "UnlistedCluster":
      return `${title} cannot be counted whole. ${unlistedClusters(before.blockers)}`;
    case "PeerTooOld":
      return `${title} cannot be counted whole. ${tooOldClusters(before.blockers)}`;
    case "NamespaceNotShared":
      return `${title} cannot be counted whole. ${unsharedNamespaces(budget, rows)}`;
    case "PeerUnreachable":
      return unreachable(budget, before.blockers);
    case "NoRoom":
      return `${title} has no room: ${formatCounts(before, rows)}. ${remedies(budget, rows, subject, ruling)}`;
    default:
      return subject.isSurplus || subject.wasSurplus
        ? `${title} needs no room for a pod beyond its owner's scale: ${formatCounts(before, rows)}.`
        : `${title} has room${secondLimitWithRoom(after)}: ${formatCounts(before, rows)}.`;
  }
}

/** Judges the pod, and then puts the ruling into words. */
export function verdictFor(budget: Budget, rows: readonly Row[], subject: Subject): Verdict {
  const ruling = judge(budget, rows, subject);
  const message = describeRuling(budget, rows, subject, ruling);
  return ruling.allowed ? allow(ruling.reason, message) : refuse(ruling.reason, message);
}
