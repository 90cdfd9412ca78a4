import { type Assessment, assess, shortClusters } from "./assessment.js";
import { type Budget, titleOf } from "./budget.js";
import { isCounted, type Row, type Uncounted } from "./counts.js";
import { spellLimit } from "./limit.js";
import {
  awaitedPods,
  FORGET_ADVICE,
  forgetCommand,
  permanentObstacle,
  tooOldClusters,
  unlistedClusters,
} from "./remedy.js";
import { allow, refuse, type Verdict } from "./verdict.js";

export interface Workload {
  readonly name: string;
  readonly scale: number;
}

/** The pod in question, as the local row counted it. */
export interface Subject {
  readonly healthy: boolean;
  readonly isUnready?: boolean;
  /** Its Deployment, if that has the Recreate strategy. */
  readonly recreated?: Workload | undefined;
}

/** A Recreate rollout starts no new pod until every old one is gone, so it needs room for them all. */
export function deadlocks({ expected, desired, ownLimit }: Assessment, recreated: Workload): boolean {
  return recreated.scale > Math.max(expected - desired, ownLimit);
}

function numbers({ healthy, expected, desired }: Assessment, rows: readonly Row[]): string {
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
  const { desired, healthy, ownRoom, ownLimit } = assessment;
  const short = shortClusters(rows.slice(1));
  const ways = [desired - healthy, ...(ownRoom === undefined ? [] : [-ownRoom])];
  const shortfall = Math.min(...ways) + Number(subject.healthy);
  const forget = !budget.sizeOptional && forgetCommand(budget, rows);
  return [
    permanentObstacle(budget, rows, assessment)?.message ?? awaitedPods(rows, shortfall),
    ownLimit > 0 &&
      (short.length > 0
        ? `withinOneCluster lets this cluster lose ${ownLimit} only once ${short.join(" and ")} ${short.length > 1 ? "are" : "is"} whole.`
        : `This cluster has used up its withinOneCluster limit of ${ownLimit}.`),
    subject.recreated &&
      deadlocks(assessment, subject.recreated) &&
      `Deployment ${subject.recreated.name} has strategy Recreate, which cannot roll under this budget: use RollingUpdate, or suspend the budget.`,
    subject.isUnready &&
      "This pod is not Ready itself. If only a delete can heal it, set unhealthyPodEvictionPolicy: AlwaysAllow.",
    forget && `${FORGET_ADVICE} ${forget}`,
  ]
    .filter(Boolean)
    .join(" ");
}

/**
 * Allows if the healthy pods other than this one, over all clusters, are at least the desired number, or
 * if `withinOneCluster` has room.
 * More pods down never turn its no into a yes, which is all that the protocol asks of a rule.
 */
export function judge(budget: Budget, rows: readonly Row[], subject: Subject): Verdict {
  const assessment = assess(budget, rows);
  const { blockers, healthy, desired, expected, isComplete, ownRoom } = assessment;
  const unlisted = unlistedClusters(blockers);
  if (unlisted) return refuse("UnlistedCluster", `${titleOf(budget)} cannot be counted whole. ${unlisted}`);
  const tooOld = tooOldClusters(blockers);
  if (tooOld) return refuse("PeerTooOld", `${titleOf(budget)} cannot be counted whole. ${tooOld}`);
  if (blockers.length > 0) return refuse("PeerUnreachable", unreachable(budget, blockers));
  const others = healthy - Number(subject.healthy);
  const figures = numbers(assessment, rows);
  if (others < desired) {
    if (ownRoom !== undefined && ownRoom >= Number(subject.healthy)) {
      return allow(
        "WithinBudget",
        `${titleOf(budget)} has room within one cluster, since all others are whole: ${figures}.`,
      );
    }
    return refuse(
      "NoRoom",
      `${titleOf(budget)} has no room: ${figures}. ${remedies(budget, rows, assessment, subject)}`,
    );
  }
  const isSurplus = isComplete && budget.probe === undefined && others >= expected;
  return allow(isSurplus ? "Surplus" : "WithinBudget", `${titleOf(budget)} has room: ${figures}.`);
}
