import {
  deadlocks,
  describeFreeze,
  formatCounts,
  formatPod,
  permanentObstacle,
  tooOldClusters,
  unlistedClusters,
  unsharedNamespaces,
  verdictFor,
} from "../messages/ruling.js";
import { summarizeSpec, unstableLabel } from "../messages/spec-summary.js";
import { type Budget, forbidsOnlyEvictions } from "../model/budget.js";
import { hasPods, isCounted, type Row, UNKNOWN_DOMAIN } from "../model/counts.js";
import { nameOfGroup } from "../model/group.js";
import { ALLOW_DISRUPTION } from "../model/pod.js";
import { plain, plural } from "../model/text.js";
import type { FleetSummary } from "../peers/monitor.js";
import { type Assessment, shortClusters } from "../rules/judge.js";

export interface Condition {
  readonly type: string;
  readonly status: "True" | "False";
  readonly reason: string;
  readonly message: string;
  readonly observedGeneration: number;
  readonly lastTransitionTime?: string;
}

/** All that a status says of a budget, or of one of its groups. */
export interface Facts extends Pick<FleetSummary, "budget" | "clusters" | "rows"> {
  readonly assessment: Assessment;
  /** The names of the other budgets that cover some of its pods. */
  readonly overlaps: readonly string[];
  readonly probeFailure?: string | undefined;
  /** Set once a second poll has confirmed it. */
  readonly isBroken?: boolean;
}

type Warning = { readonly reason: string; readonly message: string } | undefined;

const when = (holds: unknown, reason: string, message: string): Warning => (holds ? { reason, message } : undefined);
const ifAny = (reason: string, message: string | false | undefined): Warning =>
  message ? { reason, message } : undefined;
const isEmpty = ({ isComplete, expected, healthy }: Assessment): boolean =>
  isComplete && expected === 0 && healthy === 0;

function unknownDomains({ topologyKey }: Budget, rows: readonly Row[]): Warning {
  const counted = rows.filter(isCounted);
  const failed = counted.find(({ counts }) => counts.domainError);
  const meanwhile = "Until then only the main limit applies to";
  if (failed) {
    const message = `Cluster ${failed.cluster} ${failed.counts.domainError}. Let its guard list and watch nodes, as the chart does. ${meanwhile} its pods.`;
    return { reason: "NodesUnreadable", message };
  }
  const lacking = counted.filter(({ counts }) =>
    counts.domains?.some(({ name, healthy }) => name === UNKNOWN_DOMAIN && healthy > 0),
  );
  const names = lacking.map(({ cluster }) => cluster).join(" and ");
  return when(
    names,
    "LabelMissing",
    `Some pods in cluster ${names} have no label ${topologyKey}, and nor have their nodes. Label either. ${meanwhile} them.`,
  );
}

function breach({ budget, rows, assessment }: Facts): Warning {
  const down = rows
    .filter(isCounted)
    .flatMap(({ cluster, counts }) => counts.unhealthy.map((pod) => `${formatPod(pod)} in ${cluster} is ${pod.state}`));
  const which = down.length > 0 ? ` ${down.slice(0, 5).join(", ")}${down.length > 5 ? ", and more" : ""}.` : "";
  return {
    reason: "FewerHealthyThanDesired",
    message: `${budget.group ? `Group ${nameOfGroup(budget.group)} has` : "There are"} only ${formatCounts(assessment, rows)}.${which}`,
  };
}

function standingOverrides({ clusters }: Facts): Warning {
  const each = clusters.flatMap(({ name, overridden = [] }) =>
    overridden.length > 0 ? `${overridden.join(", ")} in ${name}` : [],
  );
  return when(
    each.length,
    "AllowDisruptionSet",
    `The budget does not protect ${each.join("; ")}, because of the annotation ${ALLOW_DISRUPTION}. Remove it from any pod that is to stay, and from its template.`,
  );
}

/** Says which peers are too old for what, among those whose counts can still be used. */
function ignoredByGoOriginal(budget: Budget, rows: readonly Row[], sharesPods: boolean): string | undefined {
  const counted = rows.filter(isCounted);
  const ignoring = counted.filter(({ counts }) => !counts.knowsFeatures && hasPods(counts));
  const gaps = [
    counted.some(({ counts }) => counts.freeze) && "a freeze, so we give it no counts until that ends",
    budget.withinOneDomain &&
      "withinOneDomain, so only the main limit applies there, and here while a pod is down there",
    budget.windows.length > 0 && "windows, so its pods go at any hour",
    budget.allowsDeletes && "deletePolicy, so it judges deletes",
    budget.retainsDeletedOwners && "deletedOwnerPolicy, so it lets the pods of a deleted owner go",
    sharesPods && "several budgets, so it answers 500 for a pod that has more than one",
  ].filter(Boolean);
  if (ignoring.length === 0 || gaps.length === 0) return undefined;
  const names = ignoring.map(({ cluster }) => cluster).join(" and ");
  return `The guard of cluster ${names} is too old for ${gaps.join("; and for ")}. Upgrade that guard.`;
}

/** The conditions that a status has only while they hold, by their type. Each message says what to change. */
export const WARNINGS = {
  NoMatchingPods: ({ assessment }) =>
    when(
      isEmpty(assessment),
      "SelectorMatchesNothing",
      "The selector matches no pod and no pod template in any cluster.",
    ),
  Frozen: ({ budget, rows }) => ifAny("FrozenUntil", describeFreeze(budget, rows)),
  NamespaceNotShared: ({ budget, rows }) => ifAny("NoConsent", unsharedNamespaces(budget, rows)),
  DomainUnknown: ({ budget, rows }) => unknownDomains(budget, rows),
  OwnerDeleted({ budget, rows }) {
    const retaining = rows.filter(isCounted).filter(({ counts }) => counts.retained);
    const each = retaining.map(({ cluster, counts }) => `${plural(counts.retained ?? 0, "pod")} in ${cluster}`);
    return when(
      retaining.length,
      "PodsHeld",
      `The budget holds pods whose owner was deleted: ${each.join(", ")}. They go as it has room, or all together if the owner is not made again within ${budget.forgetting.afterSeconds} s.`,
    );
  },
  UnlistedCluster: ({ rows }) => ifAny("NotInRemoteEndpoints", unlistedClusters(rows)),
  PeerTooOld: ({ budget, rows, overlaps }) =>
    ifAny("FieldNotSupported", tooOldClusters(rows)) ??
    ifAny("FieldIgnored", ignoredByGoOriginal(budget, rows, overlaps.length > 0)),
  NoLimit: ({ budget }) =>
    when(
      !budget.limit && budget.probe === undefined && !budget.fault,
      "NothingToEnforce",
      "The budget has no limit and no probe, so it protects nothing. Set minAvailable or maxUnavailable. A template may have dropped a maxUnavailable of 0.",
    ),
  NeverAllowsDisruption: ({ budget, assessment }) =>
    isEmpty(assessment) || forbidsOnlyEvictions(budget) ? undefined : permanentObstacle(budget, assessment),
  ProbeFailing: ({ probeFailure }) => ifAny("NoAnswer", probeFailure),
  UnreadyPodsHeld({ budget, rows, assessment }) {
    const unready = rows
      .filter(isCounted)
      .flatMap(({ counts }) => counts.unhealthy.filter(({ state }) => state === "NotReady"));
    return when(
      !budget.alwaysAllowsUnhealthy &&
        !budget.allowsDeletes &&
        assessment.openDomains.every(({ room }) => room < 0) &&
        assessment.isComplete &&
        assessment.healthy < assessment.desired &&
        !(budget.withinOneCluster && shortClusters(rows).length === 1) &&
        unready.length > 1,
      "TooFewHealthy",
      "Several pods are not Ready, and the budget lets none of them go. If only a delete can heal them, set unhealthyPodEvictionPolicy: AlwaysAllow.",
    );
  },
  RecreateDeadlock({ budget, clusters, assessment }) {
    const stuck = (assessment.isComplete && !budget.allowsDeletes ? (clusters[0]?.recreated ?? []) : []).filter(
      (workload) => deadlocks(assessment, workload),
    );
    const names = stuck.map(({ kind, name }) => `${kind} ${name}`).join(", ");
    return when(
      names,
      "RecreateStrategy",
      `${names} has strategy Recreate and more pods than the budget has room for, so it cannot roll.`,
    );
  },
  PeerBudgetMismatch({ budget, clusters }) {
    const own = summarizeSpec(budget);
    const unlike = clusters.slice(1).filter(({ specSummary = own }) => specSummary !== own);
    const differences = unlike.map(({ name, specSummary }) => `${name} has ${plain(specSummary ?? "no such budget")}`);
    const reason = unlike.some(({ specSummary }) => specSummary === null) ? "BudgetMissing" : "BudgetDiffers";
    return when(unlike.length, reason, `This cluster has ${plain(own)}; ${differences.join("; ")}.`);
  },
  UnstableSelector: ({ budget }) => ifAny("LabelChangesOnUpgrade", unstableLabel(budget)?.message),
  StandingOverride: standingOverrides,
  BudgetBroken: (facts) => (facts.isBroken ? breach(facts) : undefined),
} satisfies Record<string, (facts: Facts) => Warning>;

function allowance({ budget, rows, assessment }: Facts): Pick<Condition, "status" | "reason" | "message"> {
  const [own] = rows;
  if (budget.suspended) {
    return { status: "True", reason: "Suspended", message: "Every pod in this cluster may go." };
  }
  if (budget.fault) return { status: "False", reason: "InvalidBudget", message: budget.fault };
  if (own && !isCounted(own)) return { status: "False", reason: "SyncFailed", message: own.failure };
  const { allowed, reason, message } = verdictFor(budget, rows, {
    healthy: true,
    domain: assessment.roomiestDomain?.name,
  });
  if (allowed) return { status: "True", reason: "SufficientPods", message };
  return { status: "False", reason: reason === "NoRoom" ? "InsufficientPods" : reason, message };
}

/** `more` are the other groups that are looked at for warnings. */
export function conditionsOf(facts: Facts, more: readonly Facts[]): Condition[] {
  const warnings = Object.entries(WARNINGS).flatMap(([type, find]) => {
    const warning = [facts, ...more].map(find).find(Boolean);
    return warning ? { type, status: "True" as const, ...warning } : [];
  });
  return [{ type: "DisruptionAllowed", ...allowance(facts) }, ...warnings].map((condition) => ({
    ...condition,
    message: plain(condition.message, 4096),
    observedGeneration: facts.budget.generation,
  }));
}

/** The condition has the words of Kubernetes' own budget. Refusals, `explain` and the tables have these. */
const REASONS: Readonly<Record<string, string>> = { SufficientPods: "WithinBudget", InsufficientPods: "NoRoom" };

/** The STATUS column, of `kubectl get` and of our own table. */
export function stateOf({ warnsOnly }: Pick<Budget, "warnsOnly">, conditions: readonly Condition[]): string {
  const reason = conditions[0]?.reason ?? "";
  const isBroken = conditions.some(({ type }) => type === "BudgetBroken");
  const words = [
    isBroken && "BudgetBroken",
    !(isBroken && reason === "InsufficientPods") && (REASONS[reason] ?? reason),
    warnsOnly && "WarnOnly",
  ];
  return words.filter(Boolean).join(",");
}
