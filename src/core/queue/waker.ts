import { messageOf } from "../../support/errors.js";
import { reach } from "../../support/telemetry/rare-branches.js";
import { sleep } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { Loop, UNTIL_WOKEN } from "../../support/time/loop.js";
import { mapPooled } from "../../support/time/pool.js";
import { createSlicer, type NextSlice } from "../../support/time/slices.js";
import type { AnnotatePod } from "../cache/live.js";
import type { Target } from "../members/count.js";
import { type Budget, keyOfGroup, narrow } from "../model/budget.js";
import { watchedKindOf } from "../model/owner.js";
import { DEFAULT_GRACE_SECONDS, isJobPod, isPresent, type Pod } from "../model/pod.js";
import { newId } from "../model/runtime.js";
import { digestOf } from "../model/selector.js";
import { isGoOriginal } from "../peers/fleet.js";
import { PEER_CALL_MS } from "../peers/peer.js";
import type { BudgetResult } from "../protocol/decide.js";
import { covering, triageBudgets } from "../rules/triage.js";
import { healthyNeeded } from "../turns/wait-list.js";
import { isSameEntry, MAX_WAKES, NEVER, POLL_MS, SLOW_POLL_MS, TURN_MS, type Wait } from "../turns/waits.js";
import { dryCount } from "./dry-count.js";
import { obstacleInDryCount, worstOf } from "./obstacles.js";
import type { QueueContext } from "./request-queue.js";

export const WAKE_ANNOTATION = "xpdb.form3.tech/wake";
/** Beyond a pod's grace period: for the delete to commit, and for the kubelet to act. */
const GONE_MARGIN_MS = 60_000;
const WRITE_MS = 5_000;

export interface WakerContext extends QueueContext {
  readonly annotatePod: AnnotatePod;
  readonly onWoken: (pod: Pod) => void;
}

interface WaitingController extends Target {
  readonly wait: Wait;
  readonly budget: Budget;
}

function canServe({ assessment }: BudgetResult): boolean {
  return assessment !== undefined && assessment.blockers.length === 0 && !assessment.isPaused;
}

/**
 * A controller that was refused backs off for minutes. Any change to one of its pods makes it sync at once,
 * so when its turn comes we annotate the pod that it wanted. While no controller waits, this makes no call.
 */
export class Waker {
  private readonly nextSlice: NextSlice;
  /** The UIDs of the pods whose end a new StatefulSet may be waiting for. */
  private readonly awaited = new Set<string>();

  constructor(private readonly context: WakerContext) {
    this.nextSlice = createSlicer(context.clock);
  }

  run(signal: AbortSignal): Promise<void> {
    let isIdle = true;
    const step = async (stopping: AbortSignal): Promise<number> => {
      isIdle = false;
      const pauseMs = await this.syncAll(stopping);
      isIdle = pauseMs === UNTIL_WOKEN;
      return pauseMs;
    };
    const loop = new Loop({ ...this.context, step, task: "wake a controller", retryMs: SLOW_POLL_MS });
    this.context.waits.onChange(() => isIdle && loop.wakeIn(POLL_MS));
    return loop.run(signal);
  }

  /**
   * For a pod that has been let go under `deletedOwnerPolicy: Hold`. A new StatefulSet backs off while a deleted one's
   * pod has the name that it needs, and its controller takes no notice when that pod goes. So once it has gone, we
   * annotate one of the new owner's own pods.
   */
  wakeSuccessorOf(pod: Pod): void {
    if (!pod.owner || watchedKindOf(pod.owner) !== "StatefulSet" || this.awaited.has(pod.uid)) return;
    this.awaited.add(pod.uid);
    void this.wakeOnceGone(pod)
      .catch((error) =>
        this.context.onError(`cannot wake a controller in namespace ${pod.namespace}: ${messageOf(error)}`),
      )
      .then(() => this.awaited.delete(pod.uid));
  }

  private async wakeOnceGone({ namespace, name, uid, owner, delays }: Pod): Promise<void> {
    const { cluster, clock } = this.context;
    const { Pod: pods, StatefulSet: sets } = cluster.caches;
    const giveUpAt = clock.now() + 1_000 * (delays?.graceSeconds ?? DEFAULT_GRACE_SECONDS) + GONE_MARGIN_MS;
    while (pods.get(namespace, name)?.uid === uid && clock.now() < giveUpAt) await sleep(clock, POLL_MS);

    const successor = sets.get(namespace, owner?.name ?? "");
    if (!successor || successor.uid === owner?.uid || pods.get(namespace, name)) return;
    const own = pods.withKey(namespace, successor.uid).find(isPresent);
    if (own) await within(clock, WRITE_MS, undefined, (deadline) => this.annotate(own, deadline));
  }

  /** Resolves to the pause before it is worth looking again. */
  private async syncAll(signal: AbortSignal): Promise<number> {
    const { waits, clock, onError } = this.context;
    const controllers = waits.namespaces().flatMap((namespace) => this.controllersIn(namespace));
    const queues = Map.groupBy(controllers, ({ budget, pod }) => `${keyOfGroup(budget)} ${isJobPod(pod)}`);
    const areUrgent = await mapPooled([...queues.values()], 4, (queue) =>
      within(clock, 2 * PEER_CALL_MS, signal, (deadline) => this.sync(queue, deadline)).catch((error) => {
        const namespace = queue[0]?.pod.namespace;
        if (!signal.aborted) {
          onError(`cannot wake a controller in namespace ${namespace}: ${messageOf(error)}`);
        }
        return false;
      }),
    );
    const hasController = (namespace: string): boolean => waits.in(namespace).some(({ kind }) => kind === "controller");
    if (!waits.namespaces().some(hasController)) return UNTIL_WOKEN;
    const isCalm = areUrgent.length > 0 && !areUrgent.includes(true);
    return Math.max(isCalm ? SLOW_POLL_MS : POLL_MS, 50 * queues.size);
  }

  private controllersIn(namespace: string): WaitingController[] {
    const { waits, cluster } = this.context;
    const { caches } = cluster;
    return waits.in(namespace).flatMap((wait) => {
      if (wait.kind !== "controller") return [];
      const budget = caches.XPodDisruptionBudget.get(namespace, wait.budget);
      const pod = caches.Pod.get(namespace, wait.pod);
      if (budget && pod?.uid === wait.uid && !pod.terminating) {
        return wait.wakes < MAX_WAKES
          ? { wait, pod, action: "delete" as const, budget: narrow(budget, pod.labels) }
          : [];
      }
      if (caches.Pod.isFresh() && caches.XPodDisruptionBudget.isFresh()) {
        waits.remove(namespace, wait);
      }
      // The cache may only be behind, so the wait stays queued. It cannot be woken, so it holds nobody up.
      else if (wait.needsHealthy !== NEVER) waits.amend(namespace, wait, { needsHealthy: NEVER });
      return [];
    });
  }

  /** Counts for the controllers of one budget. Returns whether there is reason to look again soon. */
  private async sync(controllers: readonly WaitingController[], deadline: Deadline): Promise<boolean> {
    const { turns, clock } = this.context;
    const budget = controllers[0]?.budget;
    if (!budget) return false;
    const began = clock.now();
    const result = await dryCount(this.context, budget, controllers, deadline);
    if (result.count) turns.noteCount(budget, result.count.rows);

    for (const [index, controller] of controllers.entries()) {
      await this.nextSlice();
      const own = { ...result, verdicts: result.verdicts.slice(index, index + 1) };
      const others = await this.countOthers(controller, deadline);
      await this.syncOne(controller, [own, ...others], began, deadline);
    }
    // The Go original lists its pods for every count.
    const hasGoOriginal = result.count?.replies.some(isGoOriginal);
    return (
      !hasGoOriginal &&
      !result.assessment?.isPaused &&
      controllers.some(({ wait }) => clock.now() - wait.since < 2 * TURN_MS)
    );
  }

  /** The first of the results is under the budget that it waits for. They began at `countedAt`. */
  private async syncOne(
    controller: WaitingController,
    results: readonly BudgetResult[],
    countedAt: number,
    deadline: Deadline,
  ): Promise<void> {
    const { waits, turns, clock } = this.context;
    const { pod, budget, wait: earlier } = controller;
    const wait = waits.find(pod.namespace, (other) => isSameEntry(other, earlier) && other.uid === pod.uid);
    if (!wait) return;
    // A wait that this cluster cannot serve, as when it cannot reach a peer, must hold nobody up.
    const assessment = results.every(canServe) ? results[0]?.assessment : undefined;
    const needsHealthy = assessment ? healthyNeeded(assessment) : NEVER;
    if (wait.needsHealthy !== needsHealthy) waits.amend(pod.namespace, wait, { needsHealthy });

    const ticket = { id: wait.id, waitedMs: clock.now() - wait.since };
    // An objection puts the whole queue in order, so it is asked for only if there is room.
    const obstacle =
      obstacleInDryCount(results, controller, 0) ??
      worstOf(results.map((result) => turns.objection(controller, ticket, result)));
    if (obstacle?.verdict.reason === "NoRoom" && obstacle.budget.uid === budget.uid) {
      waits.noteNoRoom(pod.namespace, wait, countedAt);
    }
    // A budget that no longer refuses this pod lets its controller go on.
    const isCleared = !budget.isEnforced || budget.allowsDeletes || digestOf(budget.selector) !== wait.scope;
    if (!obstacle || isCleared) await this.wake(wait, pod, deadline);
  }

  /** Counts under the pod's other budgets, since it is no use waking a controller that one of those would refuse. */
  private countOthers(controller: WaitingController, deadline: Deadline): Promise<BudgetResult[]> {
    const { pod, budget } = controller;
    const all = this.context.cluster.caches.XPodDisruptionBudget.list(pod.namespace);
    const triage = triageBudgets(pod, covering(all, pod), true);
    const others =
      triage && !triage.verdict && !triage.warnsOnly ? triage.budgets.filter(({ uid }) => uid !== budget.uid) : [];
    return Promise.all(others.map((other) => dryCount(this.context, other, [controller], deadline)));
  }

  private async wake(wait: Wait, pod: Pod, deadline: Deadline): Promise<void> {
    const { waits, clock } = this.context;
    if (clock.now() < Math.max(wait.askingUntil, wait.wokenAt + SLOW_POLL_MS)) return;
    waits.amend(pod.namespace, wait, { wakes: wait.wakes + 1, wokenAt: clock.now() });
    await this.annotate(pod, deadline);
    reach("a controller is woken");
  }

  private async annotate(pod: Pod, deadline: Deadline): Promise<void> {
    await this.context.annotatePod(pod, { [WAKE_ANNOTATION]: newId(this.context) }, deadline);
    this.context.onWoken(pod);
  }
}
