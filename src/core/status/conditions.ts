import { type Assessment, shortClusters } from "../budget/assessment.js";
import { type Budget, forbidsOnlyEvictions } from "../budget/budget.js";
import { isCounted, type Row, UNKNOWN_DOMAIN } from "../budget/counts.js";
import { nameOfGroup } from "../budget/group.js";
import { deadlocks, judge, spellCounts } from "../budget/judge.js";
import { unsharedNamespaces } from "../budget/namespaces.js";
import { freezeRefusal } from "../budget/pause.js";
import { ALLOW_DISRUPTION } from "../budget/pod.js";
import { partialSelection, permanentObstacle, spellPod, tooOldClusters, unlistedClusters } from "../budget/remedy.js";
import type { Pacing } from "../budget/spec.js";
import { termsOf } from "../budget/terms.js";
import { plain, plural } from "../budget/text.js";
import { unstableLabel } from "../budget/unstable-labels.js";
import type { Listed } from "./listing.js";
import { ignoredByOlderPeers } from "./older-peers.js";

export interface Condition {
  readonly type: string;
  readonly status: "True" | "False";
  readonly reason: string;
  readonly message: string;
  readonly observedGeneration: number;
  readonly lastTransitionTime?: string;
}

/** What one round learned about one budget. */
export interface Findings {
  readonly budget: Budget;
  readonly pacing: Pacing;
  /** This cluster first. */
  readonly clusters: readonly (Listed & {
    readonly name: string;
    readonly isUnlisted?: boolean;
    readonly isTooOld?: boolean;
  })[];
  readonly overlaps: readonly string[];
  readonly probeFailure?: string | undefined;
}

export interface Facts extends Findings {
  readonly rows: readonly Row[];
  readonly assessment: Assessment;
  /** Set once a second round has confirmed it. */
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
    .flatMap(({ cluster, counts }) => counts.unhealthy.map((pod) => `${spellPod(pod)} in ${cluster} is ${pod.state}`));
  const which = down.length > 0 ? ` ${down.slice(0, 5).join(", ")}${down.length > 5 ? ", and more" : ""}.` : "";
  return {
    reason: "FewerHealthyThanDesired",
    message: `${budget.group ? `Group ${nameOfGroup(budget.group)} has` : "There are"} only ${spellCounts(assessment, rows)}.${which}`,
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

/** The conditions that a status has only while they hold, by their type. Each message says what to change. */
export const WARNINGS = {
  NoMatchingPods: ({ assessment }) =>
    when(
      isEmpty(assessment),
      "SelectorMatchesNothing",
      "The selector matches no pod and no pod template in any cluster.",
    ),
  Frozen: ({ budget, rows }) => ifAny("FrozenUntil", freezeRefusal(budget, rows)?.message),
  NamespaceNotShared: ({ budget, rows }) => ifAny("NoConsent", unsharedNamespaces(budget, rows)),
  DomainUnknown: ({ budget, rows }) => unknownDomains(budget, rows),
  OwnerDeleted({ budget, rows }) {
    const holding = rows.filter(isCounted).filter(({ counts }) => counts.held);
    const each = holding.map(({ cluster, counts }) => `${plural(counts.held ?? 0, "pod")} in ${cluster}`);
    return when(
      holding.length,
      "PodsHeld",
      `The budget holds pods whose owner was deleted: ${each.join(", ")}. They go as it has room, or all together if the owner is not made again within ${budget.forgetting.afterSeconds} s.`,
    );
  },
  UnlistedCluster: ({ rows }) => ifAny("NotInRemoteEndpoints", unlistedClusters(rows)),
  PeerTooOld: ({ budget, rows, overlaps }) =>
    ifAny("FieldNotSupported", tooOldClusters(rows)) ??
    ifAny("FieldIgnored", ignoredByOlderPeers(budget, rows, overlaps.length > 0)),
  NoLimit: ({ budget }) =>
    when(
      !budget.limit && budget.probe === undefined && !budget.fault,
      "NothingToEnforce",
      "The budget has no limit and no probe, so it protects nothing. Set minAvailable or maxUnavailable. A template may have dropped a maxUnavailable of 0.",
    ),
  NeverAllowsDisruption: ({ budget, rows, assessment }) =>
    isEmpty(assessment) || forbidsOnlyEvictions(budget) ? undefined : permanentObstacle(budget, rows, assessment),
  PartialSelection({ budget, rows, assessment }) {
    const message = !budget.sizeOptional && !permanentObstacle(budget, rows, assessment) && partialSelection(rows);
    return ifAny("SomePodsNotSelected", message);
  },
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
    const unlike = clusters
      .slice(1)
      .filter(
        ({ terms, counts }) => terms !== undefined && terms !== termsOf(budget, counts?.knowsFleetShapes ?? true),
      );
    const differences = unlike.map(({ name, terms }) => `${name} has ${terms ? plain(terms) : "no such budget"}`);
    const reason = unlike.some(({ terms }) => terms === null) ? "BudgetMissing" : "BudgetDiffers";
    return when(unlike.length, reason, `This cluster has ${plain(termsOf(budget))}; ${differences.join("; ")}.`);
  },
  UnstableSelector: ({ budget }) => ifAny("LabelChangesOnUpgrade", unstableLabel(budget)?.message),
  StandingOverride: standingOverrides,
  BudgetBroken: (facts) => (facts.isBroken ? breach(facts) : undefined),
} satisfies Record<string, (facts: Facts) => Warning>;

function allowance({ budget, rows, assessment }: Facts): Pick<Condition, "status" | "reason" | "message"> {
  const [own] = rows;
  if (budget.suspended) return { status: "True", reason: "Suspended", message: "Every pod in this cluster may go." };
  if (budget.fault) return { status: "False", reason: "InvalidBudget", message: budget.fault };
  if (own && !isCounted(own)) return { status: "False", reason: "SyncFailed", message: own.failure };
  const { allowed, reason, message } = judge(budget, rows, { healthy: true, domain: assessment.roomiestDomain?.name });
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
