// What an operator can do about a refusal or a warning, as commands to paste. The safe step comes first.

import { forgetCommand, permanentObstacle } from "../../core/messages/ruling.js";
import type { Budget } from "../../core/model/budget.js";
import { isCounted, isUncounted, type Row, total } from "../../core/model/counts.js";
import { ALLOW_DISRUPTION, type Pod, preActivities } from "../../core/model/pod.js";
import { isObjectName } from "../../core/model/text.js";
import { assess } from "../../core/rules/judge.js";
import type { Tools } from "./tools.js";

export const SWITCH_OFF = "delete validatingwebhookconfiguration -l xpdb.form3.tech/component=webhook";

export interface Step {
  readonly text: string;
  readonly command?: string;
}

export function patchStep({ kubectl }: Tools, { namespace, name }: Budget, text: string, spec: object): Step {
  return {
    text,
    command: `${kubectl} -n ${namespace} patch xpdb ${name} --type=merge -p '${JSON.stringify({ spec })}'`,
  };
}

export function editStep({ kubectl }: Tools, { namespace, name }: Budget, text: string): Step {
  return { text, command: `${kubectl} -n ${namespace} edit xpdb ${name}` };
}

/** For a budget that has no room even with every pod healthy. */
export function obstacleStep(tools: Tools, budget: Budget, rows: readonly Row[]): Step | undefined {
  const obstacle = permanentObstacle(budget, assess(budget, rows));
  if (!obstacle) return undefined;
  return patchStep(
    tools,
    budget,
    "If the workload can lose a pod, loosen the limit in every cluster:",
    obstacle.looser,
  );
}

export function freeUnreadyStep(tools: Tools, budget: Budget): Step {
  const text = "If only a delete can heal pods that are not Ready, let those go:";
  return patchStep(tools, budget, text, { unhealthyPodEvictionPolicy: "AlwaysAllow" });
}

export function thawStep(tools: Tools, { namespace, namespaces, name }: Budget, rows: readonly Row[]): Step {
  const frozen = rows.filter(isCounted).find(({ counts }) => counts.freeze);
  const isHere = !frozen || frozen === rows[0];
  const where = isHere ? "" : `, in cluster ${frozen.cluster}`;
  const its = isHere || namespaces.length === 0 ? namespace : "NAMESPACE";
  return {
    text: `Wait for the freeze to end. If whoever set it agrees, end it now${where}:`,
    command: `${(isHere ? tools : tools.inCluster(frozen.cluster)).xpdb} thaw -n ${its} ${name}`,
  };
}

export function shareStep(tools: Tools, budget: Budget): Step {
  return editStep(tools, budget, "Apply the same budget in that namespace, or take the namespace off this list:");
}

export function awaitStep(tools: Tools, budget: Budget, rows: readonly Row[]): Step {
  const [awaited] = rows.filter(isCounted).flatMap((row) =>
    // The name may come from another cluster, and ends up in a shell.
    row.counts.unhealthy.flatMap(({ name, namespace, member }) =>
      !member && isObjectName(name) ? { name, namespace, row } : [],
    ),
  );
  if (!awaited) {
    const command = `${tools.xpdb} status -n ${budget.namespace} ${budget.name} -w`;
    return { text: "Wait for the missing pods, and watch the budget:", command };
  }
  const { name, namespace = budget.namespace, row } = awaited;
  const isHere = row === rows[0];
  return {
    text: `Wait for ${name}, or see what holds it up${isHere ? "" : `, in cluster ${row.cluster}`}:`,
    command: `${(isHere ? tools : tools.inCluster(row.cluster)).kubectl} -n ${namespace} describe pod ${name}`,
  };
}

function roomSteps(tools: Tools, budget: Budget, rows: readonly Row[], pod: Pod): (Step | false | undefined)[] {
  const obstacle = obstacleStep(tools, budget, rows);
  if (obstacle) return [obstacle];
  const forget = !budget.sizeOptional && forgetCommand(budget, rows);
  return [
    awaitStep(tools, budget, rows),
    !pod.ready && freeUnreadyStep(tools, budget),
    forget
      ? {
          text: "If a missing member was removed on purpose, forget it:",
          command: forget.replace("kubectl", () => tools.kubectl),
        }
      : undefined,
  ];
}

function outageStep(tools: Tools, budget: Budget, rows: readonly Row[]): Step | false {
  const healthy = total(rows, "healthy");
  const text = "If that cluster stays down, count its pods as down (CountAsDown) and decide without it.";
  if (!rows.some(isUncounted) || (budget.countsUnreachableAsDown && budget.sizeOptional)) return false;
  if (budget.limit?.field === "minAvailable" && !budget.limit.percent)
    return patchStep(tools, budget, text, { unreachablePeerPolicy: "CountAsDown" });
  // Only the workload's owner knows how many pods it needs, so this is no command to paste blindly.
  return editStep(
    tools,
    budget,
    `${text} Set unreachablePeerPolicy: CountAsDown, and replace the limit with an integer minAvailable: the number of pods that the workload needs. ${healthy} are healthy in the clusters that answer.`,
  );
}

export interface Situation {
  readonly reason: string;
  readonly pod: Pod;
  readonly budget: Budget | undefined;
  readonly rows: readonly Row[];
  /** The API server could not call our webhook. */
  readonly isWebhookDown: boolean;
}

function safeSteps(tools: Tools, { reason, pod, budget, rows }: Situation): (Step | false | undefined)[] {
  const { kubectl, xpdb } = tools;
  const doctor = { text: "Find the cause:", command: `${xpdb} doctor` };
  const here = `${kubectl} -n ${pod.namespace}`;
  if (reason === "NativeBudget") return [{ text: "See what that budget waits for:", command: `${here} get pdb` }];
  if (reason === "PreActivity") {
    const keys = preActivities(pod).map((key) => `${key}-`);
    return [
      {
        text: "Wait for that work. If whatever does it is gone, remove the annotations:",
        command: `${here} annotate pod ${pod.name} ${keys.join(" ")}`,
      },
    ];
  }
  if (!budget) return [doctor];
  switch (reason) {
    case "NoRoom":
      return roomSteps(tools, budget, rows, pod);
    case "PeerUnreachable":
      return [doctor, outageStep(tools, budget, rows)];
    case "Frozen":
      return [thawStep(tools, budget, rows)];
    case "NamespaceNotShared":
      return [shareStep(tools, budget)];
    case "InvalidBudget":
      return [editStep(tools, budget, "Correct that field:")];
    case "ProbeRefused":
    case "ProbeFailed":
      return [
        {
          text: "Wait until the probe says yes, and watch for that:",
          command: `${xpdb} explain ${pod.namespace}/${pod.name} -w`,
        },
        patchStep(tools, budget, "To decide by the count alone, stop asking the probe:", { probe: { enabled: false } }),
      ];
    case "OutsideWindow":
    case "LockHeld":
    case "WaitingForTurn":
    case "LeaseUnreadable":
    case "WarmingUp":
      return [
        { text: "This ends by itself. To watch it:", command: `${xpdb} explain ${pod.namespace}/${pod.name} -w` },
      ];
    default:
      return [doctor];
  }
}

const OVERRIDABLE = [
  "NoRoom",
  "Frozen",
  "OutsideWindow",
  "NamespaceNotShared",
  "PeerUnreachable",
  "UnlistedCluster",
  "PeerTooOld",
  "ProbeRefused",
  "ProbeFailed",
];

export function stepsFor(tools: Tools, situation: Situation): Step[] {
  const { pod, budget, reason, isWebhookDown } = situation;
  const switchOff = {
    text: "As a last resort, switch the guard off. No budget holds in this cluster until helm upgrade brings it back:",
    command: `${tools.kubectl} ${SWITCH_OFF}`,
  };
  const unmark = {
    text: "Then remove its hints, which keep autoscalers off these nodes:",
    command: `${tools.xpdb} unmark`,
  };
  const override = {
    text: "As a last resort, let this one pod go, whatever that does to the workload:",
    command: `${tools.kubectl} -n ${pod.namespace} annotate pod ${pod.name} ${ALLOW_DISRUPTION}='REASON'`,
  };
  const steps =
    reason === "EvictionFailed"
      ? isWebhookDown
        ? [{ text: "Find out why:", command: `${tools.xpdb} doctor` }, switchOff, budget?.hintsAutoscalers && unmark]
        : [
            {
              text: "This refusal is not the guard's. See which other webhooks there are:",
              command: `${tools.kubectl} get validatingwebhookconfigurations`,
            },
          ]
      : [...safeSteps(tools, situation), OVERRIDABLE.includes(reason) && override];
  return steps.filter((step): step is Step => Boolean(step));
}
