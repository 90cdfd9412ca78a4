import { keyOfBudget } from "../../core/budget/budget.js";
import { nameOfGroup } from "../../core/budget/group.js";
import { isMirror, type Metadata, type Pod, type PodObject, trimPod } from "../../core/budget/pod.js";
import { quoted } from "../../core/budget/text.js";
import { type ClusterStatus, rowsOf } from "../../core/status/cluster-status.js";
import { type BudgetStatus, storedStatus, type WaitStatus } from "../../core/status/status.js";
import { hasStatus } from "../../kube/client/api.js";
import { listAll } from "../../kube/client/list.js";
import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import { evict } from "../../kube/reads/eviction.js";
import { createLiveReads } from "../../kube/reads/live-reads.js";
import type { Deadline } from "../../support/time/deadline.js";
import { mapPooled } from "../../support/time/pool.js";
import { explainMissingCrd, type Session } from "../shared/session.js";
import { type Step, stepsFor } from "../shared/steps.js";
import { clustersOf, createForecaster, type Forecast, type LabelsOfNodes } from "./forecast.js";

/** This is also the shape of `-o json`. */
export interface PodExplanation {
  readonly namespace: string;
  readonly pod: string;
  readonly allowed: boolean;
  readonly reason: string;
  readonly message: string;
  readonly budget?: string | undefined;
  /** The pod's group, if the budget has `groupBy`. The clusters' counts are then that group's. */
  readonly group?: string | undefined;
  /** The other budgets that the pod must pass too. */
  readonly otherBudgets?: readonly string[] | undefined;
  /** The pod's failure domain, if the budget has `withinOneDomain`. */
  readonly domain?: string | undefined;
  /** In a drain: it waits only until the pods before it have been replaced. */
  readonly followsOthers?: boolean | undefined;
  readonly clusters?: readonly ClusterStatus[] | undefined;
  /** Who waits for this budget, the next one first. */
  readonly waiting?: readonly WaitStatus[] | undefined;
  readonly notes: readonly string[];
  /** What to do about a refusal, the safest first. */
  readonly steps: readonly Step[];
}

export interface NodeExplanation {
  readonly node: string;
  /** Whether every pod could go without waiting for another to recover. */
  readonly allowed: boolean;
  /** Whether the drain needs nobody's help, though it may have to wait for replacements. */
  readonly goesOnByItself: boolean;
  readonly pods: readonly PodExplanation[];
  readonly skipped: readonly string[];
  readonly notes: readonly string[];
}

/** Someone who may not read the node gets the forecast for an unknown domain, and the dry run still has the last word. */
async function labelsOfNode({ api }: Session, name: string | undefined, deadline: Deadline): Promise<LabelsOfNodes> {
  if (!name) return new Map();
  try {
    const node = await api.find<{ metadata: Metadata }>(pathOf(RESOURCES.Node, undefined, name), deadline);
    return new Map([[name, node?.metadata.labels ?? {}]]);
  } catch (error) {
    if (!hasStatus(error, 403)) throw error;
    console.error(`The labels of node ${name} are left out: you may not read it.`);
    return new Map();
  }
}

/** The pods are all on one node. */
async function forecasterFor(
  session: Session,
  pods: readonly Pod[],
  deadline: Deadline,
): Promise<ReturnType<typeof createForecaster>> {
  const { api } = session;
  const namespaces = [...new Set(pods.map(({ namespace }) => namespace))];
  const live = createLiveReads(api);
  const budgets = await mapPooled(namespaces, 4, (name) => live.budgets(name, deadline).catch(explainMissingCrd));
  const natives = await mapPooled(namespaces, 4, (name) =>
    live.nativeBudgets(name, deadline).catch((error) => {
      if (!hasStatus(error, 403)) throw error;
      console.error(`Native PodDisruptionBudgets in ${name} are left out: you may not list them.`);
      return [];
    }),
  );
  const needsNode = budgets.flat().some(({ topologyKey }) => topologyKey);
  return createForecaster(
    budgets.flat(),
    natives.flat(),
    await labelsOfNode(session, needsNode ? pods[0]?.node : undefined, deadline),
  );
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

type Outcome = Omit<PodExplanation, "steps"> & { readonly isWebhookDown?: boolean };

function fromForecast({ pod, verdict, budget, budgets, domain, followsOthers }: Forecast): Outcome {
  const others = budgets.filter((other) => other !== budget).map(({ name }) => name);
  const status = budget && storedStatus(budget);
  const notes = status?.conditions.slice(1).map(({ type, message }) => `${type}: ${message}`) ?? [];
  return {
    namespace: pod.namespace,
    pod: pod.name,
    ...verdict,
    budget: budget?.name,
    group: budget?.group && nameOfGroup(budget.group),
    otherBudgets: others.length > 0 ? others : undefined,
    domain,
    followsOthers: followsOthers || undefined,
    clusters: budget && clustersOf(budget),
    waiting: status?.waiting ?? undefined,
    // A warning that the refusal has already spelled out is not worth a second paragraph.
    notes: [...notes.filter((note) => !verdict.message.includes(note.replace(/^\w+: /, ""))), ...sizeNotes(status)],
  };
}

/** The budget had no say, and its status may be as old as the outage, so none of it is shown. */
function failedEviction({ namespace, pod, budget }: Outcome, answer: string): Outcome {
  const [, cause] = /failed calling webhook "[^"]*x-pdb\.form3\.tech": (?:.*: )?(.*)$/.exec(answer) ?? [];
  const message = cause
    ? `The API server cannot reach the guard (${cause}), so it refuses every eviction and delete, whatever the budget says.`
    : `The API server refused a dry run of the eviction: ${answer}`;
  return {
    namespace,
    pod,
    budget,
    allowed: false,
    reason: "EvictionFailed",
    message,
    notes: [],
    isWebhookDown: Boolean(cause),
  };
}

/** A dry-run eviction has the last word, since it also meets the locks and the probe. */
async function confirmed({ api }: Session, forecast: Forecast, deadline: Deadline): Promise<Outcome> {
  const expected = fromForecast(forecast);
  // With no status the guard may be x-pdb, which takes locks even for a dry run.
  if (forecast.budget && !storedStatus(forecast.budget)) return expected;
  const { status, reason, message } = await evict(api, forecast.pod, true, deadline);
  const noting = (note: string): Outcome => ({ ...expected, notes: [...expected.notes, note] });
  if (status === 403 && !message.includes("admission webhook"))
    return noting("You may not evict this pod, so this comes from the budget's status, without its lock or probe.");
  if (status === 201) {
    if (expected.allowed) return expected;
    const note = `The status says otherwise, so it is behind or the webhook is not enforcing: ${expected.message}`;
    return { ...noting(note), allowed: true, reason: "DryRunPassed", message: "a dry run of the eviction passed" };
  }
  if (reason) return { ...expected, allowed: false, reason, message };
  return expected.reason === "NativeBudget" && !message.includes("webhook")
    ? expected
    : failedEviction(expected, message);
}

function withSteps(
  session: Session,
  { pod, budget }: Forecast,
  { isWebhookDown = false, ...outcome }: Outcome,
): PodExplanation {
  const { allowed, followsOthers, reason, clusters = [] } = outcome;
  const situation = { reason, pod, budget, rows: rowsOf({ clusters }), isWebhookDown };
  return { ...outcome, steps: allowed || followsOthers ? [] : stepsFor(session, situation) };
}

export async function explainPod(session: Session, name: string, deadline: Deadline): Promise<PodExplanation> {
  const { api, namespace } = session;
  const pod = await createLiveReads(api).pod(namespace, name, deadline);
  if (!pod) {
    // Someone who may not read nodes only misses the hint.
    const node = await api.find(pathOf(RESOURCES.Node, undefined, name), deadline).catch(() => undefined);
    const hint = node ? `. That is a node's name: try --node ${name}` : "";
    throw new Error(`pod ${quoted(name)} not found in namespace ${namespace}${hint}`);
  }
  const forecast = (await forecasterFor(session, [pod], deadline))(pod);
  return withSteps(session, forecast, await confirmed(session, forecast, deadline));
}

function paceNotes(forecasts: readonly Forecast[]): string[] {
  const counted = forecasts.flatMap(({ verdict, budgets }) => (verdict.reason === "WithinBudget" ? budgets : []));
  return [...Map.groupBy(counted, keyOfBudget).values()].flatMap(({ 0: budget, length }) => {
    if (!budget || length < 2 || storedStatus(budget)?.pacing !== "Serial") return [];
    const probe = budget.probe ? ", and its probe is asked each time" : "";
    return `${budget.namespace}/${budget.name} is Serial: its ${length} pods go 5 s apart${probe}.`;
  });
}

/** Puts each pod with the first that has a budget in common with it. */
function byFirstOfBudget(forecasts: readonly Forecast[]): Map<Forecast, Forecast[]> {
  const firsts = new Map<string, Forecast>();
  return Map.groupBy(forecasts, (forecast) => {
    const keys = forecast.budgets.length > 0 ? forecast.budgets.map(keyOfBudget) : [""];
    const first = keys.map((key) => firsts.get(key)).find(Boolean) ?? forecast;
    for (const key of keys) if (!firsts.has(key)) firsts.set(key, first);
    return first;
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
  const forecasts = pods.map(await forecasterFor(session, pods, deadline));
  // A dry run knows nothing of the pods before it, so it can confirm only each budget's first.
  const sharing = byFirstOfBudget(forecasts);
  const outcomes = await mapPooled([...sharing.values()], 4, async ([first, ...rest]) => {
    const outcome = await confirmed(session, first as Forecast, deadline);
    // What stops the first, and does not show in the counts, stops the others too.
    const isShared = !outcome.allowed && first?.verdict.allowed && (first.budget || outcome.isWebhookDown);
    const after = (forecast: Forecast): Outcome =>
      isShared ? { ...outcome, namespace: forecast.pod.namespace, pod: forecast.pod.name } : fromForecast(forecast);
    return [[first as Forecast, outcome] as const, ...rest.map((forecast) => [forecast, after(forecast)] as const)];
  });
  const byForecast = new Map(outcomes.flat());
  const explained = forecasts.map((forecast) =>
    withSteps(session, forecast, byForecast.get(forecast) ?? fromForecast(forecast)),
  );
  return {
    node,
    allowed: explained.every(({ allowed }) => allowed),
    goesOnByItself: explained.every(({ allowed, followsOthers }) => allowed || followsOthers),
    pods: explained,
    skipped: all.filter((pod) => !pods.includes(pod)).map(({ namespace, name }) => `${namespace}/${name}`),
    notes: paceNotes(forecasts),
  };
}
