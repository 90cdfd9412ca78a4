import { messageOf, pauseAfter } from "../../support/errors.js";
import { sleep } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { Loop, UNTIL_WOKEN } from "../../support/time/loop.js";
import { mapPooled } from "../../support/time/pool.js";
import { createSlicer, mapInSlices } from "../../support/time/slices.js";
import type { Budget } from "../model/budget.js";
import type { FleetMonitor, Poll } from "../peers/monitor.js";
import type { QueueContext } from "../queue/request-queue.js";
import { StatusCalculator } from "./calculator.js";
import type { Condition } from "./conditions.js";
import type { ProbeHealth } from "./probe-health.js";
import { type BudgetStatus, storedStatus } from "./status.js";

const WRITE_MS = 5_000;
/** Writes that were all made at once would keep the API server busy while a verdict waits for its Lease. */
const SPREAD_MS = 1_000;
/** Longer than a write takes, so a wider gap would only delay the few. */
const MAX_GAP_MS = 100;
const FIRST_HEAL_MS = 6_000;
const LAST_HEAL_MS = 600_000;

/** Returns false if the budget changed since it was read. */
export type WriteStatus = (budget: Budget, status: BudgetStatus, deadline: Deadline) => Promise<boolean>;

export interface PublisherOptions
  extends Pick<QueueContext, "cluster" | "turns" | "defaultPacing" | "clock" | "onError"> {
  readonly monitor: Pick<FleetMonitor, "onPoll">;
  readonly probeHealth: Pick<ProbeHealth, "failureOf">;
  readonly write: WriteStatus;
  readonly onStatuses: (statuses: ReadonlyMap<Budget, BudgetStatus>) => void;
  /** Is called once when a warning appears in a status. */
  readonly onWarning: (budget: Budget, condition: Condition) => void;
}

function stamped(status: BudgetStatus, stored: BudgetStatus | undefined, wallTime: number): BudgetStatus {
  const now = new Date(wallTime).toISOString().replace(/\.\d+/, "");
  const conditions = status.conditions.map((condition) => {
    const same = stored?.conditions?.find(({ type, status }) => type === condition.type && status === condition.status);
    return { ...condition, lastTransitionTime: same?.lastTransitionTime ?? now };
  });
  return { waiting: null, groups: null, sharesPodsWith: null, ...status, conditions };
}

function facts(status: BudgetStatus | undefined): unknown {
  return status && { ...status, conditions: status.conditions?.map(({ lastTransitionTime: _, ...rest }) => rest) };
}

function isSame(a: BudgetStatus | undefined, b: BudgetStatus | undefined): boolean {
  return a === b || Bun.deepEquals(facts(a), facts(b));
}

function reachableIn(status: BudgetStatus | undefined): number {
  return status?.clusters.filter(({ reachable }) => reachable).length ?? 0;
}

/**
 * Decides when this replica writes one budget's status. Replicas elect nobody. Each writes when its
 * own view changes, and lets another that has just written go first. A view that stays the same
 * overwrites a different one only after a wait that doubles, and never one that reaches more clusters.
 */
class WritePolicy {
  private published: BudgetStatus | undefined;
  private lastStored: BudgetStatus | undefined;
  private agrees = false;
  private hasYielded = false;
  private differsSince: number | undefined;
  private healMs = FIRST_HEAL_MS;

  isDue(ours: BudgetStatus, stored: BudgetStatus | undefined, now: number): boolean {
    if (this.agrees && ours === this.published && stored === this.lastStored) return false;
    const anotherWrote = stored !== undefined && !isSame(stored, this.lastStored);
    this.lastStored = stored;
    this.agrees = isSame(ours, stored);
    if (this.agrees) {
      [this.published, this.differsSince, this.hasYielded] = [ours, undefined, false];
      return false;
    }
    if (!isSame(ours, this.published)) {
      this.healMs = FIRST_HEAL_MS;
      this.hasYielded = anotherWrote && !this.hasYielded;
      return !this.hasYielded;
    }
    this.differsSince ??= now;
    if (reachableIn(stored) > reachableIn(ours) || now - this.differsSince < this.healMs) {
      return false;
    }
    this.healMs = Math.min(LAST_HEAL_MS, this.healMs * 2);
    return true;
  }

  wrote(ours: BudgetStatus): void {
    [this.published, this.lastStored, this.differsSince] = [ours, ours, undefined];
  }
}

/** Keeps every budget's status equal to what the last poll of the fleet found. */
export class StatusPublisher {
  private readonly calculator: StatusCalculator;
  /** By a budget's UID. */
  private policies = new Map<string, WritePolicy>();

  constructor(private readonly options: PublisherOptions) {
    this.calculator = new StatusCalculator(options, options.probeHealth);
  }

  run(signal: AbortSignal): Promise<void> {
    const polls: Poll[] = [];
    const step = async (stopping: AbortSignal): Promise<number> => {
      const poll = polls.pop();
      if (poll) await this.sync(poll, stopping);
      return UNTIL_WOKEN;
    };
    const loop = new Loop({ ...this.options, step, task: "write a status", retryMs: 0 });
    this.options.monitor.onPoll((poll) => {
      polls[0] = poll;
      loop.wakeIn(0);
    });
    return loop.run(signal, UNTIL_WOKEN);
  }

  private async sync(poll: Poll, signal: AbortSignal): Promise<void> {
    const { clock, onStatuses } = this.options;
    const statuses = await this.calculator.statusesOf(poll);
    onStatuses(statuses);
    // A replica that has lost its API server knows less than whatever is stored.
    if (!poll.areBudgetsCurrent) return;

    this.policies = new Map(poll.budgets.map(({ uid }) => [uid, this.policies.get(uid) ?? new WritePolicy()]));
    const areDue = await mapInSlices([...statuses], createSlicer(clock), ([budget, ours]) =>
      this.policies.get(budget.uid)?.isDue(ours, storedStatus(budget), clock.now()),
    );
    const due = [...statuses].filter((_, index) => areDue[index]);
    const began = clock.now();
    const gapMs = Math.min(MAX_GAP_MS, SPREAD_MS / due.length);
    await mapPooled([...due.entries()], 4, async ([index, [budget, status]]) => {
      const waitMs = began + index * gapMs - clock.now();
      if (waitMs > 0) await sleep(clock, waitMs, signal);
      await this.publish(budget, status, signal);
    });
  }

  private async publish(budget: Budget, status: BudgetStatus, signal: AbortSignal): Promise<void> {
    const { cluster, clock, write, onWarning, onError } = this.options;
    const cache = cluster.caches.XPodDisruptionBudget;
    // Most likely another replica has written it since the poll began, and our write would conflict.
    if (cache.isWatched() && cache.get(budget.namespace, budget.name) !== budget) return;

    const body = stamped(status, storedStatus(budget), clock.wallTime());
    const written = await within(clock, WRITE_MS, signal, (deadline) => write(budget, body, deadline)).catch(
      (error) => {
        // Only an API server that asks for a pause ends the sync. Any other failure may be this budget's own.
        if (pauseAfter(error, 0) > 0 || signal.aborted) throw error;
        onError(`cannot write a status: ${messageOf(error)}`);
      },
    );
    if (!written) return;
    this.policies.get(budget.uid)?.wrote(status);
    const known = storedStatus(budget)?.conditions?.map(({ type }) => type) ?? [];
    for (const warning of status.conditions.slice(1)) {
      if (!known.includes(warning.type)) onWarning(budget, warning);
    }
  }
}
