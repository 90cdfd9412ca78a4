import { type Clock, sleep } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { mapPooled } from "../../support/time/pool.js";
import type { Budget } from "../budget/budget.js";
import { budgetFor } from "../budget/budget.js";
import { digestOf } from "../budget/digest.js";
import type { Pod } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import { messageOf } from "../budget/verdict.js";
import type { AnnotatePod } from "../cache/live.js";
import type { Mirrors } from "../cache/mirrors.js";
import type { NewUuid } from "../protocol/ports.js";
import type { Forecaster, ReadOnlyRound } from "./forecaster.js";
import { healthyNeeded, type Turns } from "./turns.js";
import type { WaitList } from "./wait-list.js";
import type { Wait } from "./waits.js";

export const WAKE_ANNOTATION = "xpdb.form3.tech/wake";
export const MAX_WAKES = 3;
const WAKE_PAUSE_MS = 2_000;
const POLL_MS = 300;
/** For waits of over a minute, and in a fleet with x-pdb, which lists its pods for every count. */
const SLOW_POLL_MS = 1_500;
const ROUND_MS = 4_000;
const NEVER = 2 ** 31 - 1;

export interface WakerOptions {
  readonly waits: WaitList;
  readonly turns: Pick<Turns, "placesFor">;
  readonly forecaster: Pick<Forecaster, "estimate">;
  readonly mirrors: Pick<Mirrors, "Pod" | "XPodDisruptionBudget">;
  readonly annotatePod: AnnotatePod;
  readonly clock: Clock;
  readonly newUuid: NewUuid;
  readonly onWoken: (pod: Pod) => void;
  readonly onError: (message: string) => void;
}

interface Sleeper {
  readonly wait: Wait;
  readonly budget: Budget;
  /** Undefined for an older peer's wait. */
  readonly pod: Pod | undefined;
}

/**
 * A controller that was refused backs off for minutes. Any change to one of its pods makes it sync at once,
 * so when its turn comes we annotate the pod that it wanted. While no controller waits, this does nothing.
 */
export async function wakeControllers(options: WakerOptions, signal: AbortSignal): Promise<void> {
  const { waits, turns, mirrors, clock } = options;
  let onChange = (): void => undefined;
  waits.onChange(() => onChange());
  signal.addEventListener("abort", () => onChange());

  /** Undefined for a wait that has lost its point: its pod has gone, or its budget has. */
  function subjectOf(namespace: string, wait: Wait): { budget: Budget; pod: Pod | undefined } | undefined {
    const budget = mirrors.XPodDisruptionBudget.get(namespace, wait.budget);
    const pod = mirrors.Pod.get(namespace, wait.pod);
    if (wait.kind === "peer")
      return budget && digestOf(budget.selector) === wait.scope ? { budget, pod: undefined } : undefined;
    return pod?.uid === wait.uid && !pod.terminating && budget ? { budget: budgetFor(budget, pod), pod } : undefined;
  }

  async function offer(namespace: string, wait: Wait, pod: Pod | undefined, deadline: Deadline): Promise<void> {
    if (clock.now() - wait.offeredAt < WAKE_PAUSE_MS) return;
    if (pod && wait.offers >= MAX_WAKES) return waits.remove(namespace, wait);
    waits.amend(namespace, wait, { offers: wait.offers + 1, offeredAt: clock.now() }, true);
    if (!pod) return;
    await options.annotatePod(pod, { [WAKE_ANNOTATION]: options.newUuid().slice(-12) }, deadline);
    reach("a controller is woken");
    options.onWoken(pod);
  }

  function stillWaiting(namespace: string, sleepers: readonly Wait[]): Sleeper[] {
    return sleepers.flatMap((wait) => {
      const subject = subjectOf(namespace, wait);
      if (subject) return { wait, ...subject };
      if (mirrors.Pod.usable() && mirrors.XPodDisruptionBudget.usable()) waits.remove(namespace, wait);
      // The cache may only be behind, so the wait keeps its place. It cannot be woken, so it holds nobody up.
      else if (wait.needsHealthy !== NEVER) waits.amend(namespace, wait, { needsHealthy: NEVER }, true);
      return [];
    });
  }

  /** Returns a test, to be put to each wait in its order, of whether its turn has come. */
  function turnTest(
    budget: Budget,
    pods: readonly Pod[],
    round: ReadOnlyRound,
  ): (wait: Wait, pod: Pod | undefined) => boolean {
    const { verdicts, assessment, conflict, count } = round;
    if (!assessment || conflict) return () => false;
    const woken: Pod[] = [];
    return (wait, pod) => {
      const hasRoom = pod ? verdicts[pods.indexOf(pod)]?.allowed : assessment.room > 0;
      if (!hasRoom) return false;
      const subject = pod && count?.local.subject(pod, woken);
      const needsNoTurn = subject && (!subject.healthy || (subject.isSurplus && budget.probe === undefined));
      if (pod && subject?.healthy && needsNoTurn) woken.push(pod);
      return needsNoTurn || turns.placesFor(budget, assessment, clock.now() - wait.since, wait.client) > 0;
    };
  }

  /** Notes what the wait now needs. Undefined if it has ended during the count. */
  function updated(namespace: string, earlier: Wait, needsHealthy: number): Wait | undefined {
    const wait = waits.in(namespace).find(({ scope, client }) => scope === earlier.scope && client === earlier.client);
    if (wait?.uid !== earlier.uid) return undefined;
    if (wait.needsHealthy !== needsHealthy) waits.amend(namespace, wait, { needsHealthy }, true);
    return wait;
  }

  /** Returns whether there is reason to look again soon. */
  async function tend(namespace: string, sleepers: readonly Wait[], deadline: Deadline): Promise<boolean> {
    const known = stillWaiting(namespace, sleepers);
    if (!known[0]) return false;
    const { budget } = known[0];
    const pods = known.flatMap(({ pod }) => pod ?? []);
    const round = await options.forecaster.estimate(budget, pods, deadline);
    const { assessment, count } = round;
    // A budget that now refuses nothing lets every controller go on.
    const isOpen = budget.suspended || budget.warnsOnly || digestOf(budget.selector) !== known[0].wait.scope;
    // A wait that this cluster cannot serve, as when it cannot reach a peer, must hold nobody up.
    const needsHealthy = assessment && assessment.blockers.length === 0 ? healthyNeeded(assessment) : NEVER;
    const isNext = turnTest(budget, pods, round);
    for (const { wait: earlier, pod } of known) {
      const wait = updated(namespace, earlier, needsHealthy);
      if (wait && (isOpen || isNext(wait, pod))) await offer(namespace, wait, pod, deadline);
    }
    const hasXpdb = count?.replies.some(({ identity, failure }) => !identity && !failure);
    return !hasXpdb && known.some(({ wait }) => clock.now() - wait.since < 60_000);
  }

  while (!signal.aborted) {
    const queues = waits.namespaces().flatMap((namespace) => {
      const sleepers = waits.in(namespace).filter(({ kind }) => kind !== "retrying");
      const byScope = Map.groupBy(
        sleepers.toSorted((a, b) => a.since - b.since),
        ({ scope }) => scope,
      );
      return [...byScope.values()].map((queue) => [namespace, queue] as const);
    });
    if (queues.length === 0) {
      await new Promise<void>((resolve) => {
        onChange = resolve;
      });
      // The refusal that began the wait has only just counted.
      await sleep(clock, POLL_MS, signal);
      continue;
    }
    const areUrgent = await mapPooled(queues, 4, ([namespace, queue]) =>
      within(clock, ROUND_MS, signal, (deadline) => tend(namespace, queue, deadline)).catch((error) => {
        if (!signal.aborted) options.onError(`cannot wake a controller in namespace ${namespace}: ${messageOf(error)}`);
        return false;
      }),
    );
    await sleep(clock, Math.max(areUrgent.includes(true) ? POLL_MS : SLOW_POLL_MS, 50 * queues.length), signal);
  }
}
