import type { Budget } from "../../core/budget/budget.js";
import type { NativeBudget } from "../../core/budget/native.js";
import type { Metadata, Pod } from "../../core/budget/pod.js";
import type { Labels } from "../../core/budget/selector.js";
import { covering } from "../../core/budget/triage.js";
import { hasStatus } from "../../kube/client/api.js";
import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import { createLiveReads } from "../../kube/reads/live-reads.js";
import type { Deadline } from "../../support/time/deadline.js";
import { mapPooled } from "../../support/time/pool.js";
import { explainMissingCrd, type Session } from "../shared/session.js";

export interface Native extends NativeBudget {
  /** Its room once its Pending pods have started. */
  readonly roomLater: number;
}

/** All that a forecast for some pods rests on. */
export interface Surroundings {
  readonly budgets: readonly Budget[];
  readonly natives: readonly Native[];
  /** By a node's name. */
  readonly nodeLabels: ReadonlyMap<string | undefined, Labels>;
}

/** Those of the budgets that cover the pod. */
export function around<T extends Budget | NativeBudget>(budgets: readonly T[], pod: Pod): T[] {
  const inNamespace = budgets.filter(({ namespace }) => namespace === pod.namespace);
  return covering(inNamespace, pod);
}

/** What the user may not read is left out, and the dry run still has the last word. */
function ifForbidden<T>(fallback: T, note: string): (error: unknown) => T {
  return (error) => {
    if (!hasStatus(error, 403)) throw error;
    console.error(note);
    return fallback;
  };
}

async function readNatives({ api }: Session, namespace: string, deadline: Deadline): Promise<Native[]> {
  const live = createLiveReads(api);
  const natives = await live
    .nativeBudgets(namespace, deadline)
    .catch(ifForbidden([], `Native PodDisruptionBudgets in ${namespace} are left out: you may not list them.`));
  return await mapPooled(natives, 4, async (native) => {
    if (native.room > 0) return { ...native, roomLater: native.room };
    const pods = await live.pods(native, deadline).catch(ifForbidden([], `You may not list the pods in ${namespace}.`));
    const pending = pods.filter(({ phase, terminating }) => phase === "Pending" && !terminating);
    return { ...native, roomLater: pending.length - native.shortfall };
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
  const readBudgets = (name: string): Promise<Budget[]> => timed((deadline) => live.budgets(name, deadline));
  const budgets = (await mapPooled(namespaces, 4, readBudgets).catch(explainMissingCrd)).flat();
  const natives = await mapPooled(namespaces, 4, (name) => timed((deadline) => readNatives(session, name, deadline)));

  const zoned = budgets.filter(({ topologyKey }) => topologyKey);
  const nodes = new Set(pods.flatMap((pod) => (pod.node && around(zoned, pod).length > 0 ? pod.node : [])));
  const labels = await mapPooled([...nodes], 4, (node) => timed((deadline) => readLabels(session, node, deadline)));
  return { budgets, natives: natives.flat(), nodeLabels: new Map(labels) };
}
