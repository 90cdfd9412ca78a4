// Whether the guard's own pods run, and if not, why.
import type {
  CoreV1Event,
  V1ContainerStatus,
  V1DeploymentCondition,
  V1Pod,
  V1PodCondition,
} from "@kubernetes/client-node";
import { plain } from "../../core/model/text.js";
import { listAll } from "../../kube/client/list.js";
import { pathOf, RESOURCES, type Stored } from "../../kube/client/resources.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { Session } from "../shared/session.js";
import type { Step } from "../shared/steps.js";
import { type Finding, fail, findingFor, ok, warn } from "./finding.js";
import { helmStep, podsStep } from "./fixes.js";
import { type Deployment, guardIn, type Installation } from "./installation.js";

const PULL_FAILURES = ["ErrImagePull", "ImagePullBackOff", "InvalidImageName", "ErrImageNeverPull"];
const STARTING = ["ContainerCreating", "PodInitializing"];

type GuardPod = Stored<V1Pod>;
type Condition = V1PodCondition | V1DeploymentCondition;

/** Why a pod does not run, as the end of a sentence about it. */
interface Trouble {
  readonly cause: string;
  readonly isImage?: boolean;
  readonly hasExited?: boolean;
}

function conditionOf(
  conditions: readonly Condition[] | undefined,
  type: string,
  status: string,
): Condition | undefined {
  return conditions?.find((condition) => condition.type === type && condition.status === status);
}

function containerTrouble({ image, ready, state, lastState }: V1ContainerStatus): Trouble | undefined {
  const { reason = "", message = "" } = state?.waiting ?? {};
  if (PULL_FAILURES.includes(reason)) return { cause: `cannot pull ${image}: ${reason}: ${message}`, isImage: true };
  const exit = ready ? undefined : (state?.terminated ?? lastState?.terminated);
  if (exit && exit.exitCode !== 0) {
    // The chart has the kubelet put the end of the log there.
    const lastLine = exit.message?.trim().split("\n").at(-1);
    return { cause: `exited with status ${exit.exitCode}: ${lastLine || exit.reason}`, hasExited: true };
  }
  return reason && !STARTING.includes(reason) ? { cause: `cannot start: ${reason}: ${message}` } : undefined;
}

function statusTrouble({ status }: GuardPod): Trouble | undefined {
  const unscheduled = conditionOf(status?.conditions, "PodScheduled", "False");
  if (unscheduled) return { cause: `is Pending, with no node: ${unscheduled.message ?? unscheduled.reason}` };
  const containers = [...(status?.initContainerStatuses ?? []), ...(status?.containerStatuses ?? [])];
  return containers.map(containerTrouble).find(Boolean);
}

/** Only an event tells of a volume that cannot be mounted, or a pod network that cannot be set up. */
async function eventTrouble(
  { api }: Session,
  { metadata }: GuardPod,
  deadline: Deadline,
): Promise<Trouble | undefined> {
  const query = { fieldSelector: `involvedObject.uid=${metadata.uid},type=Warning` };
  const describe = ({ reason, message }: CoreV1Event): Trouble => ({
    cause: `is Pending: ${reason}: ${message}`,
  });
  const troubles = await listAll(api, pathOf(RESOURCES.Event, metadata.namespace), query, deadline, describe);
  // The pod has a node by now.
  return troubles.findLast(({ cause }) => !cause.includes("FailedScheduling"));
}

function fixFor(session: Session, installation: Installation, { metadata }: GuardPod, trouble: Trouble): Step {
  const kubectl = `${session.kubectl} -n ${metadata.namespace}`;
  if (trouble.isImage) {
    const text = "Name an image that the nodes can pull. A private registry needs imagePullSecrets too:";
    return helmStep(session, installation, text, "image.registry=REGISTRY", "image.tag=TAG");
  }
  return trouble.hasExited
    ? { text: "Read its log:", command: `${kubectl} logs --previous ${metadata.name}` }
    : { text: "See what it asks for, and all its events:", command: `${kubectl} describe pod ${metadata.name}` };
}

async function checkPods(
  session: Session,
  installation: Installation,
  deployment: Deployment,
  deadline: Deadline,
): Promise<Finding[]> {
  const labels = Object.entries(deployment.spec.selector?.matchLabels ?? {});
  if (labels.length === 0) return [];
  const query = { labelSelector: labels.map((pair) => pair.join("=")).join() };
  const path = pathOf(RESOURCES.Pod, deployment.metadata.namespace);
  const findings: Finding[] = [];
  for (const pod of await listAll(session.api, path, query, deadline, (item: GuardPod) => item)) {
    const { metadata, status } = pod;
    // A finished pod has been replaced.
    if (metadata.deletionTimestamp || status?.phase === "Failed" || status?.phase === "Succeeded") continue;
    const trouble =
      statusTrouble(pod) ?? (status?.phase === "Pending" ? await eventTrouble(session, pod, deadline) : undefined);
    if (trouble)
      findings.push(
        fail(`pod ${metadata.name} ${plain(trouble.cause, 1024)}`, fixFor(session, installation, pod, trouble)),
      );
  }
  return findings;
}

function checkRollout({ kubectl }: Session, { metadata, spec, status = {} }: Deployment): Finding[] {
  const command = (verb: string): string => `${kubectl} -n ${metadata.namespace} ${verb} deployment/${metadata.name}`;
  const describe = { text: "See its pods' template, and its events:", command: command("describe") };
  const rejected = conditionOf(status.conditions, "ReplicaFailure", "True");
  if (rejected) return [fail(`its pods cannot be created: ${rejected.message}`, describe)];

  const { replicas = 0, updatedReplicas = 0, observedGeneration = 0 } = status;
  const isNoticed = observedGeneration >= (metadata.generation ?? 0);
  if (isNoticed && updatedReplicas === replicas && updatedReplicas >= (spec.replicas ?? 1)) return [];
  const text = `its rollout has not finished: ${isNoticed ? updatedReplicas : 0} of ${replicas} pods have the present settings`;
  if (spec.paused)
    return [warn(`${text}, and it is paused`, { text: "Resume it:", command: command("rollout resume") })];
  if (conditionOf(status.conditions, "Progressing", "False")) return [fail(`${text}, and it has stopped`, describe)];
  return [warn(text, { text: "Wait for it, and run doctor again:", command: command("rollout status") })];
}

function checkReplicas(session: Session, installation: Installation, deployment: Deployment): Finding {
  const { metadata, spec, status } = deployment;
  const ready = status?.readyReplicas ?? 0;
  const text = `Deployment ${metadata.namespace}/${metadata.name} has ${ready} of ${spec.replicas} replicas ready`;
  const image = guardIn(deployment)?.image ?? "";
  if (ready === 0 && /^(ghcr\.io\/)?x-pdb(:|$)/.test(image)) {
    const advice = "Build the image, push it, and name your registry:";
    const fix = helmStep(session, installation, advice, "image.registry=REGISTRY");
    return fail(`${text}, and its image is the bare ${image}, which no registry serves`, fix);
  }
  const fix = podsStep(session, installation, "Read why:");
  if (ready === 0) return fail(text, fix);
  return ready < (spec.replicas ?? 1) ? warn(text, fix) : ok(text);
}

export async function checkGuard(session: Session, installation: Installation, deadline: Deadline): Promise<Finding[]> {
  const { deployment } = installation;
  if (!deployment) return [ok("using the flags given")];
  const pods = await checkPods(session, installation, deployment, deadline).catch((error) => [
    findingFor(session, error),
  ]);
  return [checkReplicas(session, installation, deployment), ...checkRollout(session, deployment), ...pods];
}
