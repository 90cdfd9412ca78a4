// The warnings of a status, as far as files can show them.

import { summarizeSpec, unstableLabel } from "../../core/messages/spec-summary.js";
import type { Budget } from "../../core/model/budget.js";
import { type Counts, NO_COUNTS } from "../../core/model/counts.js";
import { FROZEN_UNTIL, freezeAt, longestFreeze } from "../../core/model/freeze.js";
import { formatLimit } from "../../core/model/limit.js";
import { assess } from "../../core/rules/judge.js";
import { type Facts, WARNINGS } from "../../core/status/conditions.js";
import { asksForInstances, JUDGES_DELETES } from "../shared/cloudnative-pg.js";
import type { Path, Problem } from "./problem.js";
import type { FiledBudget, SelectedPods, Surroundings } from "./surroundings.js";

/** Files do not tell how large the fleet is. A budget that has no room with this many more pods has none at any size. */
const MANY = 1_000_000;

type FieldOf = ((budget: Budget) => Path) | "needs a cluster";

/** The field that each warning is about. */
const FIELDS: Readonly<Record<keyof typeof WARNINGS, FieldOf>> = {
  NoLimit: () => ["spec"],
  NeverAllowsDisruption: ({ limit }) => ["spec", limit?.field ?? ""],
  NoMatchingPods: () => ["spec", "selector"],
  UnstableSelector: (budget) => unstableLabel(budget)?.field.split(".") ?? [],
  StandingOverride: () => ["spec", "selector"],
  RecreateDeadlock: ({ limit }) => ["spec", limit?.field ?? ""],
  Frozen: () => ["metadata", "annotations", FROZEN_UNTIL],
  NamespaceNotShared: () => ["spec", "namespaces"],
  PeerBudgetMismatch: () => ["spec"],
  BudgetBroken: "needs a cluster",
  DomainUnknown: "needs a cluster",
  OwnerDeleted: "needs a cluster",
  PeerTooOld: "needs a cluster",
  ProbeFailing: "needs a cluster",
  UnlistedCluster: "needs a cluster",
  UnreadyPodsHeld: "needs a cluster",
};

function fullyHealthy(pods: number): Counts {
  const all = { expected: pods, healthy: pods };
  return { ...NO_COUNTS, ...all, domains: [{ name: "any", ...all, surplus: 0, pendingApproval: 0 }] };
}

function factsOf(budget: Budget, clusters: Facts["clusters"]): Facts {
  const rows = clusters.flatMap(({ name: cluster, counts }) => (counts ? { cluster, counts } : []));
  return { budget, clusters, overlaps: [], rows, assessment: assess(budget, rows) };
}

/** The cluster that the files describe, with every pod healthy, and then a peer for each earlier copy of the budget. */
function clustersOf(filed: FiledBudget, pods: SelectedPods, files: Surroundings, wallTime: number): Facts["clusters"] {
  const { budget } = filed;
  const counts = {
    ...fullyHealthy(budget.expectedPods ?? (pods.count || MANY)),
    unshared: budget.namespaces.filter((name) => files.withholdsConsent(name, budget.namespace)),
    freeze: longestFreeze([freezeAt(budget.frozenUntil, wallTime)]),
  };
  const own = {
    name: "these files",
    counts,
    recreated: pods.recreated,
    overridden: pods.overridden.map(({ kind, name }) => `${kind} ${name}`),
  };
  const copies = files
    .copiesBefore(filed)
    .map(({ budget: other, place }) => ({ name: place, specSummary: summarizeSpec(other) }));
  return [own, { name: "the other clusters", counts: fullyHealthy(MANY) }, ...copies];
}

/** The status's own words, where they do not speak of numbers or clusters that are only made up here. */
function reworded(type: string, message: string, { limit, frozenUntil }: Budget): string {
  switch (type) {
    case "NeverAllowsDisruption":
      return `${formatLimit(limit)} leaves no room even when every pod is healthy, so no drain or rollout can end. If only evictions are to be stopped, use maxUnavailable: 0 with deletePolicy: Allow.`;
    case "NoMatchingPods":
      return "The selector matches no pod template in these files.";
    case "Frozen":
      return `Applying this stops every disruption, in all clusters, until ${frozenUntil}.`;
    default:
      return message
        .replace("This cluster has", "This copy has")
        .replaceAll("in cluster these files", "in these files");
  }
}

function operatorWarnings(budget: Budget, { hasCloudNativePg }: SelectedPods): Problem[] {
  if (budget.allowsDeletes || !(hasCloudNativePg || asksForInstances(budget.selector))) return [];
  return [{ level: "warning", path: ["spec", "deletePolicy"], message: `${JUDGES_DELETES} Set deletePolicy: Allow.` }];
}

export function warningsOf(filed: FiledBudget, files: Surroundings, wallTime: number): Problem[] {
  const { budget } = filed;
  const pods = files.podsOf(budget);
  const inFleet = factsOf(budget, clustersOf(filed, pods, files, wallTime));
  const withNoPods = factsOf(budget, [{ name: "these files", counts: NO_COUNTS }]);
  const ofStatus = Object.entries(FIELDS).flatMap(([type, fieldOf]): Problem[] => {
    if (fieldOf === "needs a cluster") return [];
    const warning = WARNINGS[type as keyof typeof WARNINGS](
      type === "NoMatchingPods" && pods.areNone ? withNoPods : inFleet,
    );
    if (!warning) return [];
    return [
      { level: "warning", path: fieldOf(budget), message: `${type}: ${reworded(type, warning.message, budget)}` },
    ];
  });
  return [...ofStatus, ...operatorWarnings(budget, pods)];
}
