import { type Budget, parseBudget, titleOf } from "../budget/budget.js";
import type { Pod } from "../budget/pod.js";
import { plural } from "../budget/text.js";
import { explainMissingCrd, type Session } from "../inspect/session.js";
import { listAll } from "../kube/list.js";
import { createLiveReads } from "../kube/live-reads.js";
import { missingPermissions, neededPermissions, spellPermissions } from "../kube/permissions.js";
import { pathOf, RESOURCES } from "../kube/resources.js";
import { findOverlaps } from "../status/overlaps.js";
import { storedStatus } from "../status/status.js";
import type { Deadline } from "../time/deadline.js";
import { mapPooled } from "../time/pool.js";
import { type Finding, fail, ok, warn } from "./finding.js";
import type { Installation } from "./installation.js";

const APPLY_CRD = "Apply the chart's crds folder with kubectl: Helm never upgrades it.";

export async function checkCrd({ api }: Session, deadline: Deadline): Promise<Finding[]> {
  const name = "xpoddisruptionbudgets.x-pdb.form3.tech";
  const crd = await api.find<{ spec: object }>(pathOf(RESOURCES.CustomResourceDefinition, undefined, name), deadline);
  if (!crd) return [fail(`${name} is not installed`, APPLY_CRD)];
  const isCurrent = JSON.stringify(crd.spec).includes('"disruptionsInFlight"');
  return [
    isCurrent
      ? ok(`${name} is installed`)
      : fail(`${name} is an older one, which drops status and our fields`, APPLY_CRD),
  ];
}

export function checkReplicas({ deployment }: Installation): Finding[] {
  if (!deployment) return [ok("using the flags given")];
  const { metadata, spec, status } = deployment;
  const ready = status?.readyReplicas ?? 0;
  const text = `Deployment ${metadata.namespace}/${metadata.name} has ${ready} of ${spec.replicas} replicas ready`;
  const fix = `Read why with: kubectl -n ${metadata.namespace} logs deployment/${metadata.name}`;
  return [ready === 0 ? fail(text, fix) : ready < (spec.replicas ?? 1) ? warn(text, fix) : ok(text)];
}

export async function checkPermissions(
  { api }: Session,
  { flags, subject }: Installation,
  deadline: Deadline,
): Promise<Finding[]> {
  const needed = neededPermissions(flags["lease-store"] === "memory" ? undefined : flags.namespace);
  const missing = await missingPermissions(api, needed, deadline, subject);
  const who = subject?.user ?? "this user";
  if (missing.length === 0) return [ok(`${who} has all ${needed.length} permissions`)];
  return [...Map.groupBy(missing, ({ loss }) => loss)].map(([loss = "it cannot serve", permissions]) =>
    fail(
      `${who} may not ${spellPermissions(permissions)}, so ${loss}`,
      "Restore the chart's roles with helm upgrade, or grant these.",
    ),
  );
}

const FIXES: Readonly<Record<string, string>> = {
  NoLimit: "Give it a limit.",
  NeverAllowsDisruption: "Change the budget as that says.",
  PartialSelection: "Set spec.expectedPods.",
  ProbeFailing: "Repair the probe.",
  UnreadyPodsHeld: "Repair the pods, or let them go.",
  RecreateDeadlock: "Give the Deployment the RollingUpdate strategy.",
  PeerBudgetMismatch: "Apply the same budget in every cluster.",
};

function budgetFindings(budget: Budget, pods: readonly Pod[], overlaps: Iterable<string>): Finding[] {
  const title = titleOf(budget);
  const status = storedStatus(budget);
  const others = [...overlaps].sort().join(", ");
  const isEmpty = pods.length === 0 && !status?.expectedPods && !status?.currentHealthy;
  return [
    ...(budget.fault ? [fail(`${title} is invalid: ${budget.fault}`, "Correct its spec.")] : []),
    ...(others ? [fail(`${title} overlaps ${others}`, "Narrow the selectors, so that each pod has one budget.")] : []),
    ...(isEmpty ? [fail(`${title} matches nothing`, "Correct its selector, or delete it.")] : []),
    ...(status?.conditions ?? []).flatMap(({ type, message }) =>
      FIXES[type] ? warn(`${title}: ${message}`, FIXES[type]) : [],
    ),
  ];
}

export async function checkBudgets({ api }: Session, deadline: Deadline): Promise<Finding[]> {
  const budgets = await listAll(api, pathOf(RESOURCES.XPodDisruptionBudget), {}, deadline, parseBudget).catch(
    explainMissingCrd,
  );
  const live = createLiveReads(api);
  const pods = new Map(
    await mapPooled(budgets, 4, async (budget) => [budget, await live.pods(budget, deadline)] as const),
  );
  const overlaps = findOverlaps(budgets, (budget) => pods.get(budget) ?? []);
  const findings = budgets.flatMap((budget) =>
    budgetFindings(budget, pods.get(budget) ?? [], overlaps.get(budget) ?? []),
  );
  return findings.length > 0
    ? findings
    : [ok(`${plural(budgets.length, "budget")}; none overlaps another or matches nothing`)];
}
