// The warnings of a status, as far as files can show them.
import { assess } from "../../core/budget/assessment.js";
import type { Budget } from "../../core/budget/budget.js";
import { type Counts, NO_COUNTS } from "../../core/budget/counts.js";
import { FROZEN_UNTIL, freezeAt, longestFreeze } from "../../core/budget/freeze.js";
import { withoutKeys } from "../../core/budget/labels.js";
import { spellLimit } from "../../core/budget/limit.js";
import { consentsTo } from "../../core/budget/namespaces.js";
import { matches } from "../../core/budget/selector.js";
import { termsOf } from "../../core/budget/terms.js";
import { unstableLabel } from "../../core/budget/unstable-labels.js";
import { INDEX_KEYS } from "../../core/counting/workloads.js";
import { type Facts, WARNINGS } from "../../core/status/conditions.js";
import type { Path, Problem } from "./problem.js";
import type { Workload } from "./workloads.js";

/** Files do not tell how large the fleet is. A budget that has no room with this many more pods has none at any size. */
const MANY = 1_000_000;

export interface FiledBudget {
  readonly budget: Budget;
  /** Its file and line. */
  readonly place: string;
}

/** All that the files have. */
export interface Files {
  readonly budgets: readonly FiledBudget[];
  readonly workloads: readonly Workload[];
  /** The names of the Namespace objects. */
  readonly namespaces: readonly string[];
  /** Whether there may be pods that none of the workloads tells of. */
  readonly mayHaveOtherPods: boolean;
}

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
  PartialSelection: "needs a cluster",
  PeerTooOld: "needs a cluster",
  ProbeFailing: "needs a cluster",
  UnlistedCluster: "needs a cluster",
  UnreadyPodsHeld: "needs a cluster",
};

const mayBeSame = (a: string, b: string): boolean => a === b || a === "" || b === "";

function wholeCounts(pods: number): Counts {
  const all = { expected: pods, healthy: pods };
  return { ...NO_COUNTS, ...all, domains: [{ name: "any", ...all, surplus: 0, contested: 0 }] };
}

function factsOf(budget: Budget, clusters: Facts["clusters"]): Facts {
  const rows = clusters.flatMap(({ name: cluster, counts }) => (counts ? { cluster, counts } : []));
  return { budget, pacing: "Serial", clusters, overlaps: [], rows, assessment: assess(budget, rows) };
}

/** The cluster that the files describe, with every pod healthy, and then a peer for each earlier copy of the budget. */
function clustersOf(
  filed: FiledBudget,
  selected: readonly Workload[],
  files: Files,
  wallTime: number,
): Facts["clusters"] {
  const { budget } = filed;
  const all = files.budgets.map((each) => each.budget);
  const described = new Set([...files.namespaces, ...[...all, ...files.workloads].map(({ namespace }) => namespace)]);
  const consents = (name: string): boolean =>
    all.some(({ namespace }) => namespace === "") ||
    consentsTo(
      all.filter(({ namespace }) => namespace === name),
      budget.namespace,
    );
  const counts = {
    ...wholeCounts(budget.expectedPods ?? (selected.reduce((sum, { scale }) => sum + scale, 0) || MANY)),
    unshared: budget.namespaces.filter((name) => described.has(name) && !consents(name)),
    freeze: longestFreeze([freezeAt(budget.frozenUntil, wallTime)]),
  };
  const own = {
    name: "these files",
    counts,
    recreated: selected.filter(({ recreates }) => recreates),
    overridden: selected.filter(({ isOverridden }) => isOverridden).map(({ kind, name }) => `${kind} ${name}`),
  };
  const copies = files.budgets
    .slice(0, files.budgets.indexOf(filed))
    .filter(({ budget: other }) => other.name === budget.name && other.namespace === budget.namespace)
    .map(({ budget: other, place }) => ({ name: place, terms: termsOf(other) }));
  return [own, { name: "the other clusters", counts: wholeCounts(MANY) }, ...copies.slice(0, 3)];
}

/** The status's own words, where they do not speak of numbers or clusters that are only made up here. */
function reworded(type: string, message: string, { limit, frozenUntil }: Budget): string {
  switch (type) {
    case "NeverAllowsDisruption":
      return `${spellLimit(limit)} leaves no room even when every pod is healthy, so no drain or rollout can end. If only evictions are to be stopped, use maxUnavailable: 0 with deletePolicy: Allow.`;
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

export function warningsOf(filed: FiledBudget, files: Files, wallTime: number): Problem[] {
  const { budget } = filed;
  const nearby = files.workloads.filter(({ namespace }) => mayBeSame(namespace, budget.namespace));
  // A StatefulSet adds these labels itself.
  const selector = withoutKeys(budget.selector, INDEX_KEYS);
  const selected = nearby.filter(({ labels }) => matches(selector, labels));
  const matchesNothing = nearby.length > 0 && selected.length === 0 && !files.mayHaveOtherPods;

  const inFleet = factsOf(budget, clustersOf(filed, selected, files, wallTime));
  const withNoPods = factsOf(budget, [{ name: "these files", counts: NO_COUNTS }]);
  return Object.entries(FIELDS).flatMap(([type, fieldOf]): Problem[] => {
    if (fieldOf === "needs a cluster") return [];
    const warning = WARNINGS[type as keyof typeof WARNINGS](
      type === "NoMatchingPods" && matchesNothing ? withNoPods : inFleet,
    );
    if (!warning) return [];
    return [
      { level: "warning", path: fieldOf(budget), message: `${type}: ${reworded(type, warning.message, budget)}` },
    ];
  });
}
