import { BoundedMap } from "../../support/bounded-map.js";
import { messageOf, pauseAfter } from "../../support/errors.js";
import { within } from "../../support/time/deadline.js";
import { Loop } from "../../support/time/loop.js";
import { interleave, mapPooled } from "../../support/time/pool.js";
import { createSlicer, mapInSlices, type NextSlice } from "../../support/time/slices.js";
import type { EditAnnotations } from "../cache/live.js";
import { type Budget, keyOfGroup } from "../model/budget.js";
import { watchedKindOf } from "../model/owner.js";
import { HINTS, OWN_HINTS, type Pod } from "../model/pod.js";
import type { Labels } from "../model/selector.js";
import { type FleetMonitor, type FleetSummary, partsOf } from "../peers/monitor.js";
import type { QueueContext } from "../queue/request-queue.js";
import { assess } from "../rules/judge.js";
import { covering, triageBudgets, triagePod } from "../rules/triage.js";

/** A budget has had no room for this long before its pods are marked. No pod is marked more often than this, either. */
const FULL_MS = 30_000;
const SYNC_MS = 1_000;
const MAX_REMEMBERED = 100_000;
const WRITE_MS = 5_000;
const MARKS_PER_SYNC = 10;
/** So that they can all be cleared within seconds. */
export const MAX_MARKED_PODS = 250;

type Edit = Record<string, string | null>;

export interface AutoscalerHintsOptions extends Pick<QueueContext, "cluster" | "podNotes" | "clock" | "onError"> {
  readonly monitor: Pick<FleetMonitor, "onPoll">;
  readonly editAnnotations: EditAnnotations;
  /** Under `--dry-run` no eviction is refused, so no autoscaler is warned off. */
  readonly neverRefuse: boolean;
  readonly onWritten: (pod: Pod, isMarked: boolean) => void;
}

function marking(annotations: Labels): Edit | undefined {
  const free = Object.entries(HINTS).filter(([key]) => annotations[key] === undefined);
  if (annotations[OWN_HINTS] !== undefined || free.length === 0) return undefined;
  return { ...Object.fromEntries(free), [OWN_HINTS]: free.map(([key]) => key).join() };
}

/** A hint that someone has changed since is theirs. */
export function clearing(annotations: Labels): Edit | undefined {
  const own = annotations[OWN_HINTS]?.split(",");
  if (!own) return undefined;
  const unchanged = Object.keys(HINTS).filter((key) => own.includes(key) && annotations[key] === HINTS[key]);
  return Object.fromEntries([...unchanged, OWN_HINTS].map((key) => [key, null]));
}

const isMarked = ({ marks }: Pod): boolean => marks?.[OWN_HINTS] !== undefined;

/** Autoscalers plan from native budgets alone. This tells them which pods we would refuse, so that they pick other nodes. */
export class AutoscalerHints {
  /** By budget or group. Infinite while it has room. */
  private readonly fullSince: BoundedMap<number>;
  private readonly recentlyMarked: BoundedMap<boolean>;
  /** Those that may have marked pods, and when they last had reason to. Undefined until all pods have been searched. */
  private namespaces: Map<string, number> | undefined;
  private pauseMs = SYNC_MS;
  private readonly nextSlice: NextSlice;

  constructor(private readonly options: AutoscalerHintsOptions) {
    const { clock } = options;
    this.nextSlice = createSlicer(clock);
    this.fullSince = new BoundedMap(MAX_REMEMBERED, { clock, ms: FULL_MS });
    this.recentlyMarked = new BoundedMap(MAX_REMEMBERED, { clock, ms: FULL_MS });
  }

  run(signal: AbortSignal): Promise<void> {
    const { cluster, monitor } = this.options;
    monitor.onPoll(({ summaries }) => {
      for (const part of summaries.filter(({ budget }) => budget.hintsAutoscalers).flatMap(partsOf)) {
        this.noteCount(part);
      }
    });
    const step = async (stopping: AbortSignal): Promise<number> => {
      this.pauseMs = SYNC_MS;
      if (cluster.caches.Pod.isWatched() && cluster.caches.XPodDisruptionBudget.isWatched()) {
        await this.sync(stopping);
      }
      return this.pauseMs;
    };
    return new Loop({ ...this.options, step, task: "change the hints for autoscalers", retryMs: WRITE_MS }).run(signal);
  }

  private noteCount({ budget, rows }: FleetSummary): void {
    const { room } = assess(budget, rows);
    const since = Math.min(
      this.options.clock.now(),
      this.fullSince.get(keyOfGroup(budget)) ?? Number.POSITIVE_INFINITY,
    );
    this.fullSince.set(keyOfGroup(budget), room > 0 ? Number.POSITIVE_INFINITY : since);
  }

  private async sync(signal: AbortSignal): Promise<void> {
    const { caches, clock } = this.options.cluster;
    const hinting = caches.XPodDisruptionBudget.all().filter(({ hintsAutoscalers }) => hintsAutoscalers);
    const left = this.namespaces ? [] : caches.Pod.all().filter(isMarked);
    const namespaces = this.namespaces ?? new Map<string, number>();
    this.namespaces = namespaces;
    for (const { namespace } of [...hinting, ...left]) namespaces.set(namespace, clock.now());
    const plans = await mapInSlices([...namespaces], this.nextSlice, async ([namespace, neededAt]) => {
      const plan = await this.planFor(namespace);
      // The cache may not show a mark of the last moment yet, so a namespace is watched a little longer than needed.
      if (plan.toClear.length === 0 && clock.now() - neededAt > FULL_MS) namespaces.delete(namespace);
      return plan;
    });

    await mapPooled(
      plans.flatMap(({ toClear }) => toClear),
      8,
      (pod) => this.write(pod, clearing, signal),
    );
    const next = interleave(plans.map(({ toMark }) => toMark)).slice(0, MARKS_PER_SYNC);
    for (const pod of next) this.recentlyMarked.set(pod.uid, true);
    await mapPooled(next, 4, (pod) => this.write(pod, marking, signal));
  }

  private async planFor(namespace: string): Promise<{ toMark: Pod[]; toClear: Pod[] }> {
    const { cluster, podNotes } = this.options;
    const { caches } = cluster;
    const budgets = caches.XPodDisruptionBudget.list(namespace);
    const pods = caches.Pod.list(namespace).filter(({ terminating }) => !terminating);
    const marked = pods.filter(isMarked);
    const hinted = budgets
      .filter((budget) => budget.hintsAutoscalers && this.mayBeFull(budget))
      .flatMap(({ selector }) => caches.Pod.select(namespace, selector));
    // Karpenter never asks to evict a marked pod, so a mark would cost a drain its turn, even before its first try.
    const isDue = (pod: Pod): boolean =>
      marking(pod.marks ?? {}) !== undefined &&
      this.isOnLeavingNode(pod) === false &&
      (this.refusedForMs(pod, budgets) ?? 0) >= FULL_MS &&
      !this.recentlyMarked.get(pod.uid) &&
      !podNotes.isAwaited(pod);
    const due = await mapInSlices([...new Set(hinted)], this.nextSlice, (pod) => (isDue(pod) ? pod : []));
    return {
      toMark: due.flat().slice(0, Math.max(0, MAX_MARKED_PODS - marked.length)),
      toClear: marked.filter((pod) => this.refusedForMs(pod, budgets) === undefined || this.isOnLeavingNode(pod)),
    };
  }

  /** Undefined while the nodes are not known. No pod is marked then, and no mark is cleared for its node. */
  private isOnLeavingNode({ node }: Pod): boolean | undefined {
    return node !== undefined && this.options.cluster.nodes.isLeaving(node);
  }

  /** Most budgets have room, which spares a look at their pods. Only a pod tells which of a budget's groups to ask. */
  private mayBeFull(budget: Budget): boolean {
    return budget.groupBy.length > 0 || Number.isFinite(this.fullSince.get(keyOfGroup(budget)));
  }

  /** How long one of its budgets has had no room. Undefined if the pod could go, or is to have no hints. */
  private refusedForMs(pod: Pod, budgets: readonly Budget[]): number | undefined {
    const { clock, neverRefuse } = this.options;
    const triage = triageBudgets(pod, covering(budgets, pod));
    if (neverRefuse || !pod.ready || triagePod(pod)?.allowed) return undefined;
    // No drain evicts a DaemonSet's pod, and its mark would pin every node that it runs on.
    if (pod.owner && watchedKindOf(pod.owner) === "DaemonSet") return undefined;
    if (!triage || triage.warnsOnly || triage.verdict?.allowed) return undefined;
    const hinting = triage.budgets.filter(({ hintsAutoscalers }) => hintsAutoscalers);
    // A replica that has not counted yet leaves the marks as they are.
    const since = Math.min(...hinting.map((budget) => this.fullSince.get(keyOfGroup(budget)) ?? clock.now()));
    return Number.isFinite(since) ? clock.now() - since : undefined;
  }

  private async write(pod: Pod, edit: typeof marking, signal: AbortSignal): Promise<void> {
    const { editAnnotations, clock, onWritten, onError } = this.options;
    try {
      const outcome = await within(clock, WRITE_MS, signal, (deadline) => editAnnotations(pod, edit, deadline));
      if (outcome === "written") onWritten(pod, edit === marking);
    } catch (error) {
      this.pauseMs = Math.max(this.pauseMs, pauseAfter(error, WRITE_MS));
      if (!signal.aborted) {
        onError(`cannot change the hints for autoscalers in namespace ${pod.namespace}: ${messageOf(error)}`);
      }
    }
  }
}
