import { type Budget, parseBudget, titleOf } from "../budget/budget.js";
import type { Pod } from "../budget/pod.js";
import { plural } from "../budget/text.js";
import { explainMissingCrd, type Session } from "../inspect/session.js";
import { APPLY_CRD, isCurrentSchema } from "../kube/crd.js";
import { listAll } from "../kube/list.js";
import { createLiveReads } from "../kube/live-reads.js";
import { missingPermissions, neededPermissions, spellPermissions } from "../kube/permissions.js";
import { pathOf, RESOURCES } from "../kube/resources.js";
import type { WARNINGS } from "../status/conditions.js";
import { findOverlaps } from "../status/overlaps.js";
import { storedStatus } from "../status/status.js";
import type { Deadline } from "../time/deadline.js";
import { mapPooled } from "../time/pool.js";
import { type Finding, fail, ok, warn } from "./finding.js";
import { guardIn, type Installation } from "./installation.js";

const FIX_CRD = `Helm never upgrades a CRD. Run: ${APPLY_CRD}`;

export async function checkCrd({ api }: Session, deadline: Deadline): Promise<Finding[]> {
  const name = "xpoddisruptionbudgets.x-pdb.form3.tech";
  const crd = await api.find<{ spec: object }>(pathOf(RESOURCES.CustomResourceDefinition, undefined, name), deadline);
  if (!crd) return [fail(`${name} is not installed`, FIX_CRD)];
  return [
    isCurrentSchema(crd.spec)
      ? ok(`${name} is installed`)
      : fail(`${name} is an older one, which drops status and our fields`, FIX_CRD),
  ];
}

export function checkReplicas({ deployment }: Installation): Finding[] {
  if (!deployment) return [ok("using the flags given")];
  const { metadata, spec, status } = deployment;
  const ready = status?.readyReplicas ?? 0;
  const text = `Deployment ${metadata.namespace}/${metadata.name} has ${ready} of ${spec.replicas} replicas ready`;
  const fix = `Read why with: kubectl -n ${metadata.namespace} logs deployment/${metadata.name}`;
  const image = guardIn(deployment)?.image ?? "";
  if (ready === 0 && /^([^/]+[.:][^/]+\/)?x-pdb(:|$)/.test(image)) {
    const bare = `${text}, and its image ${image} is the chart's placeholder, which no registry serves`;
    return [fail(bare, "Build and push the image, and set image.registry and image.repository to it.")];
  }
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

/** The two conditions left out are found here directly, so that they show without a running guard too. */
function fixesFor({
  namespace,
  name,
}: Budget): Record<Exclude<keyof typeof WARNINGS, "NoMatchingPods" | "OverlappingBudgets">, string> {
  const edit = `Change it in every cluster with: kubectl -n ${namespace} edit xpdb ${name}`;
  return {
    NoLimit: edit,
    NeverAllowsDisruption: edit,
    PartialSelection: edit,
    UnreadyPodsHeld: edit,
    PeerBudgetMismatch: edit,
    UnlistedCluster: "Add that cluster to controller.remoteEndpoints in this one.",
    ProbeFailing: "Check that the probe runs, and that the guard can reach its endpoint.",
    RecreateDeadlock: "Give the Deployment the RollingUpdate strategy.",
  };
}

function budgetFindings(budget: Budget, pods: readonly Pod[], overlaps: Iterable<string>): Finding[] {
  const title = titleOf(budget);
  const status = storedStatus(budget);
  const others = [...overlaps].sort().join(", ");
  const fixes: Record<string, string> = fixesFor(budget);
  const isEmpty = pods.length === 0 && !status?.expectedPods && !status?.currentHealthy;
  return [
    ...(budget.fault ? [fail(`${title} is invalid: ${budget.fault}`, "Correct its spec.")] : []),
    ...(others ? [fail(`${title} overlaps ${others}`, "Narrow the selectors, so that each pod has one budget.")] : []),
    ...(isEmpty ? [fail(`${title} matches nothing`, "Correct its selector, or delete it.")] : []),
    ...(status?.conditions ?? []).flatMap(({ type, message }) => {
      const fix = fixes[type];
      return fix ? (type === "UnlistedCluster" ? fail : warn)(`${title}: ${type}: ${message}`, fix) : [];
    }),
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
