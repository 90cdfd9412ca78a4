import { type Clock, sleep } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { mapPooled } from "../../support/time/pool.js";
import { createSlicer, type NextSlice } from "../../support/time/slices.js";
import { type Budget, budgetFor, keyOfBudget } from "../budget/budget.js";
import { digestOf } from "../budget/digest.js";
import type { Pod } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import { covering, triageBudgets } from "../budget/triage.js";
import { messageOf } from "../budget/verdict.js";
import type { AnnotatePod } from "../cache/live.js";
import type { Mirrors } from "../cache/mirrors.js";
import { isNameless, PEER_CALL_MS } from "../protocol/fleet.js";
import type { NewUuid } from "../protocol/ports.js";
import type { Forecaster, ReadOnlyRound } from "./forecaster.js";
import { obstacleInForecast, worstOf } from "./obstacles.js";
import { HOLD_MS, POLL_MS, SLOW_POLL_MS } from "./timing.js";
import { healthyNeeded } from "./tries.js";
import type { Turns } from "./turns.js";
import type { WaitList } from "./wait-list.js";
import { isSameEntry, MAX_WAKES, NEVER, type Wait } from "./waits.js";

export const WAKE_ANNOTATION = "xpdb.form3.tech/wake";

export interface WakerOptions {
  readonly waits: WaitList;
  readonly turns: Turns;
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
  readonly pod: Pod;
}

function canServe({ assessment }: ReadOnlyRound): boolean {
  return assessment !== undefined && assessment.blockers.length === 0 && !assessment.isPaused;
}

/**
 * A controller that was refused backs off for minutes. Any change to one of its pods makes it sync at once,
 * so when its turn comes we annotate the pod that it wanted. While no controller waits, this makes no call.
 */
export class Waker {
  private readonly options: WakerOptions;
  private readonly nextSlice: NextSlice;

  constructor(options: WakerOptions) {
    this.options = options;
    this.nextSlice = createSlicer(options.clock);
  }

  async run(signal: AbortSignal): Promise<void> {
    const { waits, clock, onError } = this.options;
    while (!signal.aborted) {
      const sleepers = waits.namespaces().flatMap((namespace) => this.sleepersIn(namespace));
      const queues = Map.groupBy(sleepers, ({ budget }) => keyOfBudget(budget));
      const areUrgent = await mapPooled([...queues.values()], 4, (queue) =>
        within(clock, 2 * PEER_CALL_MS, signal, (deadline) => this.tend(queue, deadline)).catch((error) => {
          if (!signal.aborted)
            onError(`cannot wake a controller in namespace ${queue[0]?.pod.namespace}: ${messageOf(error)}`);
          return false;
        }),
      );
      const isCalm = areUrgent.length > 0 && !areUrgent.includes(true);
      await sleep(clock, Math.max(isCalm ? SLOW_POLL_MS : POLL_MS, 50 * queues.size), signal);
    }
  }

  private sleepersIn(namespace: string): Sleeper[] {
    const { waits, mirrors } = this.options;
    return waits.in(namespace).flatMap((wait) => {
      if (wait.kind !== "controller") return [];
      const budget = mirrors.XPodDisruptionBudget.get(namespace, wait.budget);
      const pod = mirrors.Pod.get(namespace, wait.pod);
      if (budget && pod?.uid === wait.uid && !pod.terminating) {
        return wait.wakes < MAX_WAKES ? { wait, pod, budget: budgetFor(budget, pod) } : [];
      }
      if (mirrors.Pod.usable() && mirrors.XPodDisruptionBudget.usable()) waits.remove(namespace, wait);
      // The cache may only be behind, so the wait keeps its place. It cannot be woken, so it holds nobody up.
      else if (wait.needsHealthy !== NEVER) waits.amend(namespace, wait, { needsHealthy: NEVER });
      return [];
    });
  }

  /** Counts for the sleepers of one budget. Returns whether there is reason to look again soon. */
  private async tend(sleepers: readonly Sleeper[], deadline: Deadline): Promise<boolean> {
    const { turns, forecaster, clock } = this.options;
    const budget = sleepers[0]?.budget;
    if (!budget) return false;
    const began = clock.now();
    const pods = sleepers.map(({ pod }) => pod);
    const round = await forecaster.estimate(budget, pods, deadline);
    if (round.count) turns.noteCount(budget, round.count.rows);

    for (const [index, sleeper] of sleepers.entries()) {
      await this.nextSlice();
      const own = { ...round, verdicts: round.verdicts.slice(index, index + 1) };
      const others = await this.estimateOthers(budget, sleeper.pod, deadline);
      await this.tendOne(sleeper, [own, ...others], began, deadline);
    }
    // x-pdb lists its pods for every count.
    const hasXpdb = round.count?.replies.some(isNameless);
    return (
      !hasXpdb && !round.assessment?.isPaused && sleepers.some(({ wait }) => clock.now() - wait.since < 2 * HOLD_MS)
    );
  }

  /** The first of the rounds is under the budget that it waits for. They began at `countedAt`. */
  private async tendOne(
    { pod, budget, wait: earlier }: Sleeper,
    rounds: readonly ReadOnlyRound[],
    countedAt: number,
    deadline: Deadline,
  ): Promise<void> {
    const { waits, turns, clock } = this.options;
    const wait = waits.find(pod.namespace, (other) => isSameEntry(other, earlier) && other.uid === pod.uid);
    if (!wait) return;
    // A wait that this cluster cannot serve, as when it cannot reach a peer, must hold nobody up.
    const assessment = rounds.every(canServe) ? rounds[0]?.assessment : undefined;
    const needsHealthy = assessment ? healthyNeeded(assessment) : NEVER;
    if (wait.needsHealthy !== needsHealthy) waits.amend(pod.namespace, wait, { needsHealthy });

    const ticket = { id: wait.id, waitedMs: clock.now() - wait.since };
    // An objection puts the whole queue in order, so it is asked for only if there is room.
    const obstacle =
      obstacleInForecast(rounds, pod, 0) ?? worstOf(rounds.map((round) => turns.objection(pod, ticket, round)));
    if (obstacle?.verdict.reason === "NoRoom" && obstacle.budget.uid === budget.uid)
      waits.noteNoRoom(pod.namespace, wait, countedAt);
    // A budget that no longer refuses this pod lets its controller go on.
    const isLifted = budget.isIdle || budget.allowsDeletes || digestOf(budget.selector) !== wait.scope;
    if (!obstacle || isLifted) await this.wake(wait, pod, deadline);
  }

  /** Counts under the pod's other budgets, since it is no use waking a controller that one of those would refuse. */
  private estimateOthers(budget: Budget, pod: Pod, deadline: Deadline): Promise<ReadOnlyRound[]> {
    const { mirrors, forecaster } = this.options;
    const triage = triageBudgets(pod, covering(mirrors.XPodDisruptionBudget.list(pod.namespace), pod), true);
    const others =
      triage && !triage.verdict && !triage.warnsOnly ? triage.budgets.filter(({ uid }) => uid !== budget.uid) : [];
    return Promise.all(others.map((other) => forecaster.estimate(other, [pod], deadline)));
  }

  private async wake(wait: Wait, pod: Pod, deadline: Deadline): Promise<void> {
    const { waits, annotatePod, clock, newUuid, onWoken } = this.options;
    if (clock.now() < Math.max(wait.askingUntil, wait.wokenAt + SLOW_POLL_MS)) return;
    waits.amend(pod.namespace, wait, { wakes: wait.wakes + 1, wokenAt: clock.now() });
    await annotatePod(pod, { [WAKE_ANNOTATION]: newUuid().slice(-12) }, deadline);
    reach("a controller is woken");
    onWoken(pod);
  }
}
