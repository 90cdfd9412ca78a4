import { createSlicer, mapInSlices, type NextSlice } from "../../support/time/slices.js";
import { type Budget, pacingOf } from "../model/budget.js";
import type { Pod } from "../model/pod.js";
import { type FleetSummary, type Poll, partsOf } from "../peers/monitor.js";
import type { QueueContext } from "../queue/request-queue.js";
import { assess } from "../rules/judge.js";
import { inOrder } from "../turns/waits.js";
import { Breaches } from "./breaches.js";
import { clusterStatus, rowsOf } from "./cluster-status.js";
import type { Facts } from "./conditions.js";
import { findOverlaps } from "./overlaps.js";
import type { ProbeHealth } from "./probe-health.js";
import { type BudgetStatus, statusOf } from "./status.js";

/** Works out what each budget's status should be. It only reads, so no verdict depends on it. */
export class StatusCalculator {
  private readonly breaches = new Breaches();
  private readonly nextSlice: NextSlice;
  /** The last status of each summary under which nobody waited, with all else that it rested on. */
  private readonly earlier = new WeakMap<FleetSummary, { readonly basis: unknown; readonly status: BudgetStatus }>();

  constructor(
    private readonly context: Pick<QueueContext, "cluster" | "turns" | "defaultPacing" | "clock">,
    private readonly probeHealth: Pick<ProbeHealth, "failureOf">,
  ) {
    this.nextSlice = createSlicer(context.clock);
  }

  async statusesOf({ summaries, budgets }: Poll): Promise<Map<Budget, BudgetStatus>> {
    const podsOf = ({ namespace, selector }: Budget): Pod[] =>
      this.context.cluster.caches.Pod.select(namespace, selector);
    const overlaps = await findOverlaps(budgets, podsOf, this.nextSlice);
    const statuses = await mapInSlices(summaries, this.nextSlice, async (summary) => {
      const { budget } = summary;
      return [budget, await this.statusOf(summary, [...(overlaps.get(budget) ?? [])].sort())] as const;
    });
    this.breaches.endPoll();
    return new Map(statuses);
  }

  private async statusOf(summary: FleetSummary, overlaps: readonly string[]): Promise<BudgetStatus> {
    const { turns, defaultPacing, clock } = this.context;
    const probeFailure = this.probeHealth.failureOf(summary.budget);
    const broken = new Set<FleetSummary>();
    const queues = await mapInSlices(partsOf(summary), this.nextSlice, (part) => {
      if (this.breaches.confirms(part)) broken.add(part);
      return turns.queue(part.budget);
    });
    const queue = inOrder(queues.flat());
    const basis = [overlaps, probeFailure, partsOf(summary).map((part) => broken.has(part))];
    const earlier = this.earlier.get(summary);
    if (earlier && queue.length === 0 && Bun.deepEquals(earlier.basis, basis)) return earlier.status;

    const factsOf = (part: FleetSummary): Facts => {
      // From what will be stored, so that whoever reads the status gets the same.
      const rows = rowsOf({ clusters: part.rows.map(clusterStatus) });
      return {
        ...part,
        rows,
        assessment: assess(part.budget, rows),
        overlaps,
        probeFailure,
        isBroken: broken.has(part),
      };
    };
    const groups = await mapInSlices(summary.groups, this.nextSlice, factsOf);
    const status = statusOf(factsOf(summary), groups, queue, pacingOf(summary.budget, defaultPacing), clock.wallTime());
    if (queue.length === 0) this.earlier.set(summary, { basis, status });
    return status;
  }
}
