import type { Budget, Pacing } from "../model/budget.js";
import { total } from "../model/counts.js";
import { nameOfGroup } from "../model/group.js";
import type { Assessment } from "../rules/judge.js";
import type { QueuedWait } from "../turns/turns.js";
import { type ClusterStatus, clusterStatus } from "./cluster-status.js";
import { type Condition, conditionsOf, type Facts, stateOf } from "./conditions.js";

export interface WaitStatus {
  readonly cluster: string;
  readonly user: string;
  readonly pod?: string;
  readonly since: string;
}

export interface GroupStatus
  extends Pick<BudgetStatus, "expectedPods" | "currentHealthy" | "desiredHealthy" | "disruptionsAllowed" | "clusters"> {
  readonly name: string;
}

export interface GroupsStatus {
  readonly total: number;
  readonly withoutRoom: number;
  /** The one that is furthest from having room first. */
  readonly worst: readonly GroupStatus[];
}

export interface BudgetStatus {
  readonly observedGeneration: number;
  readonly expectedPods: number;
  readonly currentHealthy: number;
  readonly desiredHealthy: number;
  readonly disruptionsAllowed: number;
  readonly disruptionsInFlight: number;
  readonly pacing: Pacing;
  readonly forgetMissingAfterSeconds?: number;
  /** This cluster first. */
  readonly clusters: readonly ClusterStatus[];
  /** Null in a patch for a budget that has none, as with `waiting`. */
  readonly groups?: GroupsStatus | null;
  /** The other budgets that some of its pods must pass too. Null in a patch, likewise. */
  readonly sharesPodsWith?: readonly string[] | null;
  /** The longest first. Null in a patch, which is how an earlier list is removed. */
  readonly waiting?: readonly WaitStatus[] | null;
  readonly conditions: readonly Condition[];
}

export function storedStatus({ status }: Budget): BudgetStatus | undefined {
  return Array.isArray((status as BudgetStatus | undefined)?.clusters) ? (status as BudgetStatus) : undefined;
}

const LISTED_WAITS = 10;
export const LISTED_GROUPS = 5;

const groupNameOf = ({ budget }: Facts): string => (budget.group ? nameOfGroup(budget.group) : "");

/** A group that is broken comes first, and then the one that is furthest from having room. */
function worstFirst(a: Facts, b: Facts): number {
  const slack = ({ assessment: { room, healthy, desired } }: Facts): number => room || healthy - desired;
  return Number(!a.isBroken) - Number(!b.isBroken) || slack(a) - slack(b) || (groupNameOf(a) < groupNameOf(b) ? -1 : 1);
}

/** A wait keeps the start that is stored for it, so that a status changes only when the facts do. */
function waitingOf(budget: Budget, queue: readonly QueuedWait[], now: number): WaitStatus[] {
  const stored = storedStatus(budget)?.waiting ?? [];
  return queue.slice(0, LISTED_WAITS).map(({ cluster, user, pod, waitedMs }) => {
    const isSame = (other: WaitStatus): boolean =>
      other.cluster === cluster && other.user === user && Math.abs(Date.parse(other.since) - (now - waitedMs)) < 3_000;
    const since = stored.find(isSame)?.since ?? new Date(now - waitedMs).toISOString().replace(/\.\d+/, "");
    return { cluster, user, ...(pod && { pod }), since };
  });
}

function clustersOf({ rows, clusters }: Facts, state: string): ClusterStatus[] {
  return rows.map(clusterStatus).map((row, index) => {
    const overriddenPods = clusters[index]?.overridden;
    return { ...row, ...(index === 0 && { state }), ...(overriddenPods?.length && { overriddenPods }) };
  });
}

const int32 = (count: number): number => Math.min(count, 2 ** 31 - 1);

/** For a budget with groups the numbers are sums, and the conditions are those of its worst groups. */
export function statusOf(
  overall: Facts,
  groups: readonly Facts[],
  queue: readonly QueuedWait[],
  pacing: Pacing,
  now: number,
): BudgetStatus {
  const { budget } = overall;
  const parts = groups.length > 0 ? groups : [overall];
  const canAllow = !budget.fault && overall.clusters[0]?.counts;
  const numbers = (of: readonly { assessment: Assessment }[]): Omit<GroupStatus, "name" | "clusters"> => {
    const sum = (field: "expected" | "healthy" | "desired" | "room"): number =>
      int32(of.reduce((all, { assessment }) => all + assessment[field], 0));
    return {
      expectedPods: sum("expected"),
      currentHealthy: sum("healthy"),
      desiredHealthy: sum("desired"),
      disruptionsAllowed: canAllow ? sum("room") : 0,
    };
  };
  const worst = groups.toSorted(worstFirst).slice(0, LISTED_GROUPS);
  const conditions = conditionsOf(worst[0] ?? overall, worst.slice(1));
  // Nobody has a turn during a freeze or outside the windows.
  const waits = overall.assessment.isPaused ? [] : queue;
  return {
    observedGeneration: budget.generation,
    ...numbers(parts),
    disruptionsInFlight: int32(total(overall.rows, "leaving")),
    pacing,
    forgetMissingAfterSeconds: budget.forgetting.afterSeconds,
    clusters: clustersOf(overall, stateOf(budget, conditions)),
    ...(budget.groupBy.length > 0 && {
      groups: {
        total: groups.length,
        withoutRoom: groups.filter(({ assessment }) => assessment.room === 0).length,
        worst: worst.map((group) => ({
          name: groupNameOf(group),
          ...numbers([group]),
          clusters: group.rows.map(clusterStatus),
        })),
      },
    }),
    ...(overall.overlaps.length > 0 && { sharesPodsWith: overall.overlaps.slice(0, 10) }),
    ...(waits.length > 0 && { waiting: waitingOf(budget, waits, now) }),
    conditions,
  };
}
