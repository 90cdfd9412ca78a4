import { keyOfGroup } from "../../core/model/budget.js";
import { isMirror, type Pod } from "../../core/model/pod.js";
import { quoted } from "../../core/model/text.js";
import { storedStatus } from "../../core/status/status.js";
import { listAll } from "../../kube/client/list.js";
import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import { type Metadata, type PodObject, trimPod } from "../../kube/objects/pod.js";
import { progress } from "../shared/progress.js";
import type { Session } from "../shared/session.js";
import { type Assumptions, estimateSeconds, startTimes, type TimedPod } from "./estimate.js";
import { type Explained, explainPods, type PodExplanation } from "./pods.js";
import { readSurroundings } from "./surroundings.js";

/** This is also the shape of `-o json` for one node. */
export interface NodeExplanation {
  readonly node: string;
  /** Whether every pod could go without waiting for another to recover. */
  readonly allowed: boolean;
  /** Whether the drain needs nobody's help, though it may have to wait for replacements. */
  readonly goesOnByItself: boolean;
  /** Until its last pod is evicted. Left out unless the drain goes on by itself. */
  readonly estimatedSeconds?: number | undefined;
  readonly pods: readonly PodExplanation[];
  readonly skipped: readonly string[];
  readonly notes: readonly string[];
}

/** And for several. Each is judged as if it were the next to be drained. */
export interface DrainsExplanation {
  readonly goesOnByItself: boolean;
  /** For those whose drains go on by themselves, one after another. */
  readonly estimatedSeconds: number;
  readonly nodes: readonly NodeExplanation[];
}

const isLeftAlone = (pod: Pod): boolean => isMirror(pod) || pod.owner?.kind === "DaemonSet";
const goesByItself = ({ explanation }: Explained): boolean => explanation.allowed || explanation.followsOthers === true;

/** Without a node, those of the whole cluster. */
export function listPodsOn({ api, timed }: Session, node: string | undefined): Promise<TimedPod[]> {
  progress.begin("Listing pods");
  const fieldSelector = node && `spec.nodeName=${node.replace(/[\\,=]/g, "\\$&")}`;
  const trim = (object: PodObject): TimedPod => ({
    ...trimPod(object),
    createdAt: Date.parse(object.metadata.creationTimestamp ?? ""),
  });
  return timed((deadline) => listAll(api, pathOf(RESOURCES.Pod), { fieldSelector }, deadline, trim));
}

function paceNotes(explained: readonly Explained[]): string[] {
  const counted = explained.flatMap(({ forecast }) =>
    forecast.verdict.reason === "WithinBudget" ? forecast.budgets : [],
  );
  return [...Map.groupBy(counted, keyOfGroup).values()].flatMap(({ 0: budget, length }) => {
    if (!budget || length < 2 || storedStatus(budget)?.pacing !== "Serial") return [];
    const probe = budget.probe ? ", and its probe is asked each time" : "";
    return `${budget.namespace}/${budget.name} is Serial: its ${length} pods go 5 s apart${probe}.`;
  });
}

function summarize(
  node: string,
  explained: readonly Explained[],
  skipped: readonly Pod[],
  assumptions: Assumptions,
): NodeExplanation {
  const goesOnByItself = explained.every(goesByItself);
  return {
    node,
    allowed: explained.every(({ explanation }) => explanation.allowed),
    goesOnByItself,
    estimatedSeconds: goesOnByItself ? estimateSeconds([explained], assumptions) : undefined,
    // In a drain, a pod that follows the others needs no advice.
    pods: explained.map(({ explanation }) => (explanation.followsOthers ? { ...explanation, steps: [] } : explanation)),
    skipped: skipped.map(({ namespace, name }) => `${namespace}/${name}`),
    notes: paceNotes(explained),
  };
}

/** `replacementMs` is zero if the pods themselves are to tell. */
async function explainDrains(
  session: Session,
  names: readonly string[],
  pods: readonly TimedPod[],
  replacementMs: number,
): Promise<DrainsExplanation> {
  const byNode = Map.groupBy(pods, ({ node }) => node);
  const evictedFrom = (name: string): Pod[] => byNode.get(name)?.filter((pod) => !isLeftAlone(pod)) ?? [];
  const surroundings = await readSurroundings(session, names.flatMap(evictedFrom));
  const assumptions = {
    nativesOf: surroundings.nativesOf,
    startMsOf: replacementMs ? () => replacementMs : startTimes(pods),
  };
  const explained = await explainPods(session, surroundings, names.map(evictedFrom));
  const nodes = names.map((name, index) =>
    summarize(name, explained[index] ?? [], byNode.get(name)?.filter(isLeftAlone) ?? [], assumptions),
  );
  return {
    goesOnByItself: nodes.every(({ goesOnByItself }) => goesOnByItself),
    estimatedSeconds: estimateSeconds(
      explained.filter((each) => each.every(goesByItself)),
      assumptions,
    ),
    nodes,
  };
}

export async function explainNode(session: Session, node: string, replacementMs: number): Promise<NodeExplanation> {
  const { api, timed } = session;
  const pods = await listPodsOn(session, node);
  if (pods.length === 0 && !(await timed((deadline) => api.find(pathOf(RESOURCES.Node, undefined, node), deadline)))) {
    throw new Error(`node ${quoted(node)} not found`);
  }
  return (await explainDrains(session, [node], pods, replacementMs)).nodes[0] as NodeExplanation;
}

/** An empty selector takes every node. */
export async function explainNodes(
  session: Session,
  labelSelector: string,
  replacementMs: number,
): Promise<DrainsExplanation> {
  const { api, timed } = session;
  const nameOf = ({ metadata }: { readonly metadata: Metadata }): string => metadata.name;
  const names = await timed((deadline) => listAll(api, pathOf(RESOURCES.Node), { labelSelector }, deadline, nameOf));
  if (names.length === 0)
    throw new Error(labelSelector ? `no node matches ${quoted(labelSelector)}` : "this cluster has no nodes");
  return await explainDrains(session, names.sort(), await listPodsOn(session, undefined), replacementMs);
}
