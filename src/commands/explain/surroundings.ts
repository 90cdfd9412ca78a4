import type { Budget, NativeBudget } from "../../core/model/budget.js";
import type { Pod } from "../../core/model/pod.js";
import { type Labels, matches } from "../../core/model/selector.js";
import { covering } from "../../core/rules/triage.js";
import { hasStatus } from "../../kube/client/api.js";
import { listAll } from "../../kube/client/list.js";
import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import { type Metadata, trimPod } from "../../kube/objects/pod.js";
import { createLiveReads } from "../../kube/reads/live-reads.js";
import type { Deadline } from "../../support/time/deadline.js";
import { explainMissingCrd, inParallel, type Session } from "../shared/session.js";
import { printError } from "../shared/terminal.js";

export interface Native extends NativeBudget {
  /** Its room once its Pending pods have started. */
  readonly roomLater: number;
}

/** All that a forecast for some pods rests on. */
export interface Surroundings {
  /** Those that cover the pod. */
  budgetsOf(pod: Pod): readonly Budget[];
  nativesOf(pod: Pod): readonly Native[];
  /** By a node's name. */
  readonly nodeLabels: ReadonlyMap<string | undefined, Labels>;
}

/** Finds the budgets that cover a pod. A forecast asks many times for each pod, so the answers are kept. */
function finderOf<T extends Budget | NativeBudget>(budgets: readonly T[]): (pod: Pod) => T[] {
  const byNamespace = Map.groupBy(budgets, ({ namespace }) => namespace);
  const found = new Map<Pod, T[]>();
  return (pod) => found.getOrInsertComputed(pod, () => covering(byNamespace.get(pod.namespace) ?? [], pod));
}

/** What the user may not read is left out, and the dry run still has the last word. */
function ifForbidden<T>(fallback: T, note: string): (error: unknown) => T {
  return (error) => {
    if (!hasStatus(error, 403)) throw error;
    printError(note);
    return fallback;
  };
}

async function readNatives({ api }: Session, namespace: string, deadline: Deadline): Promise<Native[]> {
  const live = createLiveReads(api);
  const natives = await live
    .nativeBudgets(namespace, deadline)
    .catch(ifForbidden([], `Native PodDisruptionBudgets in ${namespace} are left out: you may not list them.`));
  const readPending = (): Promise<Pod[]> =>
    listAll(api, pathOf(RESOURCES.Pod, namespace), { fieldSelector: "status.phase=Pending" }, deadline, trimPod);
  const pods = natives.every(({ room }) => room > 0)
    ? []
    : await readPending().catch(ifForbidden([], `You may not list the pods in ${namespace}.`));
  const pending = pods.filter(({ phase, terminating }) => phase === "Pending" && !terminating);
  return natives.map((native) => {
    if (native.room > 0) return { ...native, roomLater: native.room };
    return {
      ...native,
      roomLater: pending.filter(({ labels }) => matches(native.selector, labels)).length - native.shortfall,
    };
  });
}

async function readLabels({ api }: Session, node: string, deadline: Deadline): Promise<[string, Labels]> {
  const found = await api
    .find<{ metadata: Metadata }>(pathOf(RESOURCES.Node, undefined, node), deadline)
    .catch(ifForbidden(undefined, `The labels of node ${node} are left out: you may not read it.`));
  return [node, found?.metadata.labels ?? {}];
}

export async function readSurroundings(session: Session, pods: readonly Pod[]): Promise<Surroundings> {
  const { api, timed } = session;
  const namespaces = [...new Set(pods.map(({ namespace }) => namespace))];
  const live = createLiveReads(api);
  const found = await inParallel("Reading each namespace's budgets", namespaces, (name) =>
    timed((deadline) =>
      Promise.all([live.budgets(name, deadline).catch(explainMissingCrd), readNatives(session, name, deadline)]),
    ),
  );
  const budgetsOf = finderOf(found.flatMap(([budgets]) => budgets));
  const nativesOf = finderOf(found.flatMap(([, natives]) => natives));

  const isZoned = (pod: Pod): boolean => budgetsOf(pod).some(({ topologyKey }) => topologyKey);
  const nodes = [...new Set(pods.flatMap((pod) => (pod.node && isZoned(pod) ? pod.node : [])))];
  const labels = await inParallel("Reading nodes", nodes, (node) =>
    timed((deadline) => readLabels(session, node, deadline)),
  );
  return { budgetsOf, nativesOf, nodeLabels: new Map(labels) };
}
