import { keyOfGroup } from "../../core/model/budget.js";
import { nameOfGroup } from "../../core/model/group.js";
import type { Pod } from "../../core/model/pod.js";
import { type ClusterStatus, rowsOf } from "../../core/status/cluster-status.js";
import { storedStatus, type WaitStatus } from "../../core/status/status.js";
import type { EvictionAnswer } from "../../kube/reads/eviction.js";
import { progress } from "../shared/progress.js";
import type { Session } from "../shared/session.js";
import { type Step, stepsFor } from "../shared/steps.js";
import { answerFor, budgetThatRefused, type DryRuns, firstsOf, makeDryRuns } from "./dry-runs.js";
import { DrainForecaster, type Forecast, type FreshCounts, storedClusters } from "./forecast.js";
import type { Surroundings } from "./surroundings.js";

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
  /** It waits only for its turn, or until the pods that went before it have been replaced. */
  readonly followsOthers?: boolean | undefined;
  /** The counts behind the verdict. Left out if only older ones are known. */
  readonly clusters?: readonly ClusterStatus[] | undefined;
  /** Who waits for this budget, the next one first. */
  readonly waiting?: readonly WaitStatus[] | undefined;
  readonly notes: readonly string[];
  /** What to do about a refusal, the safest first. */
  readonly steps: readonly Step[];
}

/** `forecast` is what the explanation rests on. */
export interface Explained {
  readonly forecast: Forecast;
  readonly explanation: PodExplanation;
}

type Outcome = Omit<PodExplanation, "steps"> & { readonly isWebhookDown?: boolean };

/** These end within seconds, or when the clients ahead have passed. */
const PASSING = ["LockHeld", "WaitingForTurn"];

/** Says where the expected number comes from, if not from the owners' scale. */
function sizeNotes(clusters: readonly ClusterStatus[], forgetSeconds: number): string[] {
  const declared = clusters
    .filter(({ expectedPodsDeclared }) => expectedPodsDeclared)
    .map(({ name, expectedPods }) => `${expectedPods} in ${name}`);
  const hasMissing = clusters.some(({ unhealthyPods }) => unhealthyPods?.some(({ member }) => member));
  return [
    ...(declared.length > 0 ? [`spec.expectedPods declares ${declared.join(", ")}.`] : []),
    ...(hasMissing
      ? [
          `A missing member stays expected until a new pod takes its place, or for ${forgetSeconds} s (spec.forgetMissingAfterSeconds).`,
        ]
      : []),
  ];
}

function haveSameNumbers(a: readonly ClusterStatus[], b: readonly ClusterStatus[] | undefined): boolean {
  const numbers = (clusters: readonly ClusterStatus[] = []): string =>
    clusters.map((row) => [row.name, row.currentHealthy, row.expectedPods, row.frozenUntil]).join();
  return numbers(a) === numbers(b);
}

function fromForecast({ pod, verdict, budget, budgets, domain, followsOthers }: Forecast, fresh: FreshCounts): Outcome {
  const common = { namespace: pod.namespace, pod: pod.name, ...verdict, followsOthers: followsOthers || undefined };
  if (!budget) return { ...common, notes: [] };

  const others = budgets.filter((other) => other !== budget).map(({ name }) => name);
  const [status, newer] = [storedStatus(budget), fresh.get(keyOfGroup(budget))];
  const clusters = newer ?? storedClusters(budget);
  const isStatusCurrent = !newer || haveSameNumbers(newer, storedClusters(budget));
  // A warning that the refusal has already spelled out is not worth a second paragraph.
  const warnings = (isStatusCurrent ? (status?.conditions.slice(1) ?? []) : [])
    .filter(({ message }) => !verdict.message.includes(message))
    .map(({ type, message }) => `${type}: ${message}`);
  return {
    ...common,
    budget: budget.name,
    group: budget.group && nameOfGroup(budget.group),
    otherBudgets: others.length > 0 ? others : undefined,
    domain,
    clusters,
    waiting: status?.waiting ?? undefined,
    notes: [...warnings, ...sizeNotes(clusters ?? [], budget.forgetting.afterSeconds)],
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

/** For a verdict that the status disagrees with. */
function withoutStatus(outcome: Outcome, note: string): Outcome {
  return { ...outcome, clusters: undefined, waiting: undefined, followsOthers: undefined, notes: [note] };
}

/** A dry-run eviction has the last word, since it also meets the locks and the probe. */
function confirmed(expected: Outcome, { status, reason, message, counted }: EvictionAnswer): Outcome {
  if (status === 403 && !message.includes("admission webhook")) {
    const note = "You may not evict this pod, so this comes from the budget's status, without its lock or probe.";
    return { ...expected, notes: [...expected.notes, note] };
  }
  if (status === 201 && expected.allowed) return expected;
  if (status === 201) {
    const note = `The status says ${expected.reason}, so it is behind, or the webhook is not enforcing.`;
    const passed = { allowed: true, reason: "DryRunPassed", message: "a dry run of the eviction passed" };
    return { ...withoutStatus(expected, note), ...passed };
  }
  if (!reason)
    return expected.reason === "NativeBudget" && !message.includes("webhook")
      ? expected
      : failedEviction(expected, message);

  const followsOthers = PASSING.includes(reason) || (reason === expected.reason && expected.followsOthers) || undefined;
  const refusal = { allowed: false, reason, message, followsOthers };
  if (counted || !expected.clusters || message.startsWith(expected.message)) return { ...expected, ...refusal };
  return {
    ...withoutStatus(expected, "The status has older counts than this answer, so they are left out."),
    ...refusal,
  };
}

/** What the dry run of the first pod under a budget says of a later one. */
function after(first: Outcome, wasFirstAllowed: boolean, expected: Outcome): Outcome {
  const { namespace, pod, allowed } = expected;
  if (first.reason === "DryRunPassed" && !allowed)
    return { ...first, namespace, pod, allowed, reason: expected.reason, followsOthers: true };
  // What stops the first, and does not show in the counts, stops the others too.
  const isShared = !first.allowed && wasFirstAllowed && (first.budget || first.isWebhookDown);
  if (!isShared || (first.followsOthers && !allowed)) return expected;
  return { ...first, namespace, pod };
}

function withSteps(
  session: Session,
  { pod, budget }: Forecast,
  { isWebhookDown = false, ...outcome }: Outcome,
): PodExplanation {
  const { allowed, reason, clusters = (budget && storedClusters(budget)) ?? [] } = outcome;
  const situation = { reason, pod, budget, rows: rowsOf({ clusters }), isWebhookDown };
  return { ...outcome, steps: allowed ? [] : stepsFor(session, situation) };
}

function explainDrain(session: Session, drain: readonly Forecast[], dryRuns: DryRuns): Explained[] {
  const { counts } = dryRuns;
  const firsts = firstsOf(drain);
  const answers = drain.map((forecast, index) => (firsts[index] === index ? answerFor(dryRuns, forecast) : undefined));
  const forecasts = drain.map((forecast, index) => ({
    ...forecast,
    budget: budgetThatRefused(forecast, answers[index]) ?? forecast.budget,
  }));
  const outcomes = forecasts.map((forecast, index) => {
    const [expected, answer] = [fromForecast(forecast, counts), answers[index]];
    return answer ? confirmed(expected, answer) : expected;
  });
  return forecasts.map((forecast, index) => {
    const at = firsts[index] ?? index;
    const [first, own] = [outcomes[at], outcomes[index]] as [Outcome, Outcome];
    const outcome = at === index ? own : after(first, forecasts[at]?.verdict.allowed === true, own);
    return { forecast, explanation: withSteps(session, forecast, outcome) };
  });
}

/** Explains each drain as if it were the next, and as if its pods were evicted one after another. */
export async function explainPods(
  session: Session,
  surroundings: Surroundings,
  drains: readonly (readonly Pod[])[],
): Promise<Explained[][]> {
  const forecast = (pods: readonly Pod[], fresh?: FreshCounts): Forecast[] => {
    const forecaster = new DrainForecaster(surroundings, fresh);
    progress.show();
    return pods.map((pod) => forecaster.next(pod));
  };
  progress.begin("Working out the drains");
  const dryRuns = await makeDryRuns(
    session,
    drains.map((pods) => forecast(pods)),
  );
  progress.begin("Working out the drains");
  return drains.map((pods) => explainDrain(session, forecast(pods, dryRuns.counts), dryRuns));
}
