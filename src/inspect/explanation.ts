import { isMirror, type PodObject, trimPod } from "../budget/pod.js";
import { quoted } from "../budget/text.js";
import { hasStatus } from "../kube/api.js";
import { evict } from "../kube/eviction.js";
import { listAll } from "../kube/list.js";
import { createLiveReads } from "../kube/live-reads.js";
import { pathOf, RESOURCES } from "../kube/resources.js";
import { type BudgetStatus, type ClusterStatus, storedStatus, type WaitStatus } from "../status/status.js";
import type { Deadline } from "../time/deadline.js";
import { mapPooled } from "../time/pool.js";
import { createForecaster, type Forecast } from "./forecast.js";
import { explainMissingCrd, type Session } from "./session.js";

/** This is also the shape of `-o json`. */
export interface PodExplanation {
  readonly namespace: string;
  readonly pod: string;
  readonly allowed: boolean;
  readonly reason: string;
  readonly message: string;
  readonly budget?: string | undefined;
  readonly clusters?: readonly ClusterStatus[] | undefined;
  /** Who waits for this budget, the next one first. */
  readonly waiting?: readonly WaitStatus[] | undefined;
  readonly notes: readonly string[];
}

export interface NodeExplanation {
  readonly node: string;
  /** Whether every pod could go without waiting for another to recover. */
  readonly allowed: boolean;
  readonly pods: readonly PodExplanation[];
  readonly skipped: readonly string[];
  readonly notes: readonly string[];
}

async function forecasterFor(
  { api }: Session,
  namespaces: readonly string[],
  deadline: Deadline,
): Promise<ReturnType<typeof createForecaster>> {
  const live = createLiveReads(api);
  const budgets = await mapPooled(namespaces, 4, (name) => live.budgets(name, deadline).catch(explainMissingCrd));
  const natives = await mapPooled(namespaces, 4, (name) =>
    live.nativeBudgets(name, deadline).catch((error) => {
      if (!hasStatus(error, 403)) throw error;
      console.error(`Native PodDisruptionBudgets in ${name} are left out: you may not list them.`);
      return [];
    }),
  );
  return createForecaster(budgets.flat(), natives.flat());
}

/** Says where the expected number comes from, if not from the owners' scale. */
function sizeNotes(status: BudgetStatus | undefined): string[] {
  const clusters = status?.clusters ?? [];
  const declared = clusters
    .filter(({ expectedPodsDeclared }) => expectedPodsDeclared)
    .map(({ name, expectedPods }) => `${expectedPods} in ${name}`);
  const hasMissing = clusters.some(({ unhealthyPods }) => unhealthyPods?.some(({ member }) => member));
  return [
    ...(declared.length > 0 ? [`spec.expectedPods declares ${declared.join(", ")}.`] : []),
    ...(hasMissing
      ? [
          `A missing member stays expected until a new pod takes its place, or for ${status?.forgetMissingAfterSeconds} s (spec.forgetMissingAfterSeconds).`,
        ]
      : []),
  ];
}

function fromForecast({ pod, verdict, budget }: Forecast): PodExplanation {
  const status = budget && storedStatus(budget);
  const notes = status?.conditions.slice(1).map(({ type, message }) => `${type}: ${message}`) ?? [];
  return {
    namespace: pod.namespace,
    pod: pod.name,
    ...verdict,
    budget: budget?.name,
    clusters: status?.clusters,
    waiting: status?.waiting ?? undefined,
    notes: [...notes, ...sizeNotes(status)],
  };
}

/** A dry-run eviction has the last word, since it also meets the locks and the probe. */
async function confirmed({ api }: Session, forecast: Forecast, deadline: Deadline): Promise<PodExplanation> {
  const expected = fromForecast(forecast);
  // With no status the guard may be x-pdb, which takes locks even for a dry run.
  if (forecast.budget && !expected.clusters) return expected;
  const { status, reason, message } = await evict(api, forecast.pod, true, deadline);
  const noting = (note: string): PodExplanation => ({ ...expected, notes: [...expected.notes, note] });
  if (status === 403)
    return noting("You may not evict this pod, so this comes from the budget's status, without its lock or probe.");
  if (status === 201) {
    if (expected.allowed) return expected;
    const note = `The status says otherwise, so it is behind or the webhook is not enforcing: ${expected.message}`;
    return { ...noting(note), allowed: true, reason: "DryRunPassed", message: "a dry run of the eviction passed" };
  }
  if (reason === expected.reason || (!reason && expected.reason === "NativeBudget"))
    return reason ? { ...expected, message } : expected;
  return { ...expected, allowed: false, reason: reason ?? "EvictionFailed", message };
}

export async function explainPod(session: Session, name: string, deadline: Deadline): Promise<PodExplanation> {
  const { api, namespace } = session;
  const pod = await createLiveReads(api).pod(namespace, name, deadline);
  if (!pod) throw new Error(`pod ${quoted(name)} not found in namespace ${namespace}`);
  return await confirmed(session, (await forecasterFor(session, [namespace], deadline))(pod), deadline);
}

function paceNotes(forecasts: readonly Forecast[]): string[] {
  const counted = forecasts.filter(({ verdict }) => verdict.reason === "WithinBudget");
  return [...Map.groupBy(counted, ({ budget }) => budget)].flatMap(([budget, { length }]) => {
    if (!budget || length < 2 || storedStatus(budget)?.pacing !== "Serial") return [];
    const probe = budget.probe ? ", and its probe is asked each time" : "";
    return `${budget.namespace}/${budget.name} is Serial: its ${length} pods go 5 s apart${probe}.`;
  });
}

export async function explainNode(session: Session, node: string, deadline: Deadline): Promise<NodeExplanation> {
  const { api } = session;
  const query = { fieldSelector: `spec.nodeName=${node.replace(/[\\,=]/g, "\\$&")}` };
  const all = await listAll(api, pathOf(RESOURCES.Pod), query, deadline, (object: PodObject) => trimPod(object));
  if (all.length === 0 && !(await api.find(pathOf(RESOURCES.Node, undefined, node), deadline))) {
    throw new Error(`node ${quoted(node)} not found`);
  }
  const pods = all.filter((pod) => !isMirror(pod) && pod.owner?.kind !== "DaemonSet");
  const forecasts = pods.map(
    await forecasterFor(session, [...new Set(pods.map(({ namespace }) => namespace))], deadline),
  );
  // A dry run knows nothing of the pods before it, so it can confirm only each budget's first.
  const isFirst = (forecast: Forecast): boolean =>
    forecast.budget !== undefined && forecasts.find(({ budget }) => budget === forecast.budget) === forecast;
  const explained = await mapPooled(forecasts, 4, async (forecast) =>
    isFirst(forecast) ? await confirmed(session, forecast, deadline) : fromForecast(forecast),
  );
  return {
    node,
    allowed: explained.every(({ allowed }) => allowed),
    pods: explained,
    skipped: all.filter((pod) => !pods.includes(pod)).map(({ namespace, name }) => `${namespace}/${name}`),
    notes: paceNotes(forecasts),
  };
}
