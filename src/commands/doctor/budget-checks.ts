import { type Budget, titleOf } from "../../core/model/budget.js";
import { isCounted, type Row, UNKNOWN_DOMAIN } from "../../core/model/counts.js";
import { ALLOW_DISRUPTION } from "../../core/model/pod.js";
import { matches } from "../../core/model/selector.js";
import { isObjectName, plural } from "../../core/model/text.js";
import { rowsOf } from "../../core/status/cluster-status.js";
import type { WARNINGS } from "../../core/status/conditions.js";
import { storedStatus } from "../../core/status/status.js";
import { listAll } from "../../kube/client/list.js";
import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import { parseBudget } from "../../kube/objects/budget.js";
import { trimPod } from "../../kube/objects/pod.js";
import type { Deadline } from "../../support/time/deadline.js";
import { asksForInstances, CLUSTER_LABEL, isInstance, JUDGES_DELETES } from "../shared/cloudnative-pg.js";
import { explainMissingCrd, inParallel, type Session } from "../shared/session.js";
import {
  awaitStep,
  editStep,
  freeUnreadyStep,
  obstacleStep,
  patchStep,
  type Step,
  shareStep,
  thawStep,
} from "../shared/steps.js";
import { type Finding, fail, findingFor, ok, warn } from "./finding.js";
import { helmStep } from "./fixes.js";
import type { Installation } from "./installation.js";

/** The one left out is found here directly, so that it shows without a running guard too. */
type Reported = Exclude<keyof typeof WARNINGS, "NoMatchingPods">;

/** The reasons of the conditions under which a mistake lets no pod go. */
const REFUSING_ALL = ["NotInRemoteEndpoints", "FieldNotSupported", "NoConsent"];

function removeOverrideStep(session: Session, budget: Budget): Step {
  const clusters = storedStatus(budget)?.clusters ?? [];
  const row = clusters.find(({ overriddenPods }) => overriddenPods?.length);
  const [name = "POD", namespace = budget.namespace] =
    row?.overriddenPods?.[0]?.split("/").filter(isObjectName).reverse() ?? [];
  const { kubectl } = !row || row === clusters[0] ? session : session.inCluster(row.name);
  return {
    text: "Unless the pod is about to go, remove the annotation:",
    command: `${kubectl} -n ${namespace} annotate pod ${name} ${ALLOW_DISRUPTION}-`,
  };
}

function labelNodesStep(session: Session, budget: Budget, rows: readonly Row[]): Step {
  const counted = rows.filter(isCounted);
  const failed = counted.find(({ counts }) => counts.domainError);
  const row = failed ?? counted.find(({ counts }) => counts.domains?.some(({ name }) => name === UNKNOWN_DOMAIN));
  const { kubectl, xpdb } = !row || row === rows[0] ? session : session.inCluster(row.cluster);
  if (failed) return { text: "See which permission that guard lacks:", command: `${xpdb} doctor` };
  return { text: "See which nodes lack the label:", command: `${kubectl} get nodes -l '!${budget.topologyKey}'` };
}

function fixesFor(session: Session, installation: Installation | undefined, budget: Budget): Record<Reported, Step> {
  const status = storedStatus(budget);
  const rows = rowsOf({ clusters: status?.groups?.worst[0]?.clusters ?? status?.clusters ?? [] });
  const peers = installation?.flags["remote-endpoints"].length ?? 0;
  return {
    NoLimit: patchStep(session, budget, "Give it a limit in every cluster, such as:", { maxUnavailable: 1 }),
    NeverAllowsDisruption:
      obstacleStep(session, budget, rows) ?? editStep(session, budget, "Change it in every cluster:"),
    UnreadyPodsHeld: freeUnreadyStep(session, budget),
    PeerBudgetMismatch: editStep(session, budget, "Make it the same in every cluster:"),
    UnlistedCluster: helmStep(
      session,
      installation,
      "Add that cluster's address:",
      `'controller.remoteEndpoints[${peers}]=ADDRESS'`,
    ),
    PeerTooOld: editStep(session, budget, "Upgrade the guard in that cluster, or until then take the field out:"),
    Frozen: thawStep(session, budget, rows),
    NamespaceNotShared: shareStep(session, budget),
    DomainUnknown: labelNodesStep(session, budget, rows),
    UnstableSelector: editStep(session, budget, "Take that label out, in every cluster:"),
    StandingOverride: removeOverrideStep(session, budget),
    BudgetBroken: awaitStep(session, budget, rows),
    OwnerDeleted: patchStep(session, budget, "Make the owner again. If it is to stay deleted, let its pods go now:", {
      deletedOwnerPolicy: "Release",
    }),
    ProbeFailing: patchStep(session, budget, "Repair the probe. To decide by the count alone meanwhile:", {
      probe: { enabled: false },
    }),
    RecreateDeadlock: {
      text: "Give the Deployment the RollingUpdate strategy:",
      command: `${session.kubectl} -n ${budget.namespace} patch deployment NAME -p '{"spec":{"strategy":{"type":"RollingUpdate"}}}'`,
    },
  };
}

/** A peer can answer calls and still be unable to count, as when it has lost its API server. */
function uncountedClusters(session: Session, budgets: readonly Budget[]): Finding[] {
  const rows = budgets.flatMap((budget) =>
    (storedStatus(budget)?.clusters ?? []).flatMap((row) =>
      row.reachable || row.unlisted || row.tooOld ? [] : { ...row, budget },
    ),
  );
  return [...Map.groupBy(rows, ({ name }) => name)].flatMap(([name, [first, ...others]]) => {
    const { xpdb } =
      first && name === storedStatus(first.budget)?.clusters[0]?.name ? session : session.inCluster(name);
    const fix = { text: "Unless a failure above explains it, check that cluster:", command: `${xpdb} doctor` };
    const more = others.length > 0 ? ` and ${plural(others.length, "other")}` : "";
    return first ? fail(`${name} gives no counts for ${titleOf(first.budget)}${more}: ${first.error}`, fix) : [];
  });
}

/** A status tells this for most budgets. For the rest, each namespace's pods are listed once. */
async function findEmpty({ api }: Session, budgets: readonly Budget[], deadline: Deadline): Promise<Set<Budget>> {
  const unknown = budgets.filter((budget) => {
    const status = storedStatus(budget);
    return !status?.expectedPods && !status?.currentHealthy;
  });
  const byNamespace = [...Map.groupBy(unknown, ({ namespace }) => namespace)];
  const empty = await inParallel("Looking for each budget's pods", byNamespace, async ([namespace, own]) => {
    const pods = await listAll(api, pathOf(RESOURCES.Pod, namespace), {}, deadline, trimPod);
    return own.filter(({ selector }) => !pods.some(({ labels }) => matches(selector, labels)));
  });
  return new Set(empty.flat());
}

/** The budgets that judge the deletes of CloudNativePG's instances, also of those that are hibernated. */
async function findJudgingPostgres(
  { api }: Session,
  budgets: readonly Budget[],
  deadline: Deadline,
): Promise<Set<Budget>> {
  const judging = budgets.filter(({ allowsDeletes }) => !allowsDeletes);
  const query = { labelSelector: CLUSTER_LABEL };
  const pods = judging.length > 0 ? await listAll(api, pathOf(RESOURCES.Pod), query, deadline, trimPod) : [];
  const instances = Map.groupBy(pods.filter(isInstance), ({ namespace }) => namespace);
  const coversAny = ({ namespace, selector }: Budget): boolean =>
    asksForInstances(selector) || (instances.get(namespace) ?? []).some(({ labels }) => matches(selector, labels));
  return new Set(judging.filter(coversAny));
}

export async function checkBudgets(
  session: Session,
  installation: Installation | undefined,
  deadline: Deadline,
): Promise<Finding[]> {
  const { api } = session;
  const budgets = await listAll(api, pathOf(RESOURCES.XPodDisruptionBudget), {}, deadline, parseBudget).catch(
    explainMissingCrd,
  );
  // What the budgets themselves show is reported even if their pods cannot be read.
  const unchecked: Finding[] = [];
  const orNone = (error: unknown): Set<Budget> => {
    unchecked[0] = findingFor(session, error);
    return new Set();
  };
  const [empty, judgingPostgres] = await Promise.all([
    findEmpty(session, budgets, deadline).catch(orNone),
    findJudgingPostgres(session, budgets, deadline).catch(orNone),
  ]);

  function findingsOf(budget: Budget): Finding[] {
    const [title, status] = [titleOf(budget), storedStatus(budget)];
    const allowDeletes = patchStep(session, budget, "Judge only evictions, in every cluster:", {
      deletePolicy: "Allow",
    });
    const fixes: Record<string, Step> = fixesFor(session, installation, budget);
    const edit = (text: string): Step => editStep(session, budget, text);
    return [
      ...(budget.fault ? [fail(`${title} is invalid: ${budget.fault}`, edit("Correct that field:"))] : []),
      ...(empty.has(budget) ? [fail(`${title} matches nothing`, edit("Correct its selector:"))] : []),
      ...(judgingPostgres.has(budget) ? [warn(`${title}: ${JUDGES_DELETES}`, allowDeletes)] : []),
      ...(status?.conditions ?? []).flatMap(({ type, reason, message }) => {
        const fix = fixes[type];
        return fix ? (REFUSING_ALL.includes(reason) ? fail : warn)(`${title}: ${type}: ${message}`, fix) : [];
      }),
    ];
  }

  const findings = [...unchecked, ...uncountedClusters(session, budgets), ...budgets.flatMap(findingsOf)];
  return findings.length > 0
    ? findings
    : [ok(`${plural(budgets.length, "budget")}; none is invalid or matches nothing`)];
}
