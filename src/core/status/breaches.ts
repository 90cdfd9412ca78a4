import { type Budget, keyOfGroup } from "../model/budget.js";
import { isCounted, type Row, withWithdrawn } from "../model/counts.js";
import type { FleetSummary } from "../peers/monitor.js";
import { assess, isSatisfied } from "../rules/judge.js";
import { storedStatus } from "./status.js";

interface Sighting {
  readonly rows: readonly Row[];
  readonly isConfirmed: boolean;
}

/** An attempt reserves its pod before it counts, and so makes a full budget look broken until it is refused. */
function withoutPending(row: Row): Row {
  return isCounted(row) ? { ...row, counts: withWithdrawn(row.counts, row.counts.pendingApproval) } : row;
}

function withFewerDown(row: Row, earlier: readonly Row[]): Row {
  const down = (each: Row): number => (isCounted(each) ? each.counts.expected - each.counts.healthy : 0);
  const other = earlier.find(({ cluster }) => cluster === row.cluster);
  return other && down(other) < down(row) ? other : row;
}

/**
 * Tells a broken budget from one that only looks so. The clusters' rows in a status are from different moments, so an
 * ordinary change of turns can show both the pod that has just come back and the one that went after it. A breach
 * therefore counts only if the same clusters were short in two polls.
 */
export class Breaches {
  private earlier = new Map<string, Sighting>();
  private current = new Map<string, Sighting>();
  private isFirstPoll = true;

  /** Call it once for each poll, for a budget or for each of its groups. */
  confirms({ budget, rows: counted }: FleetSummary): boolean {
    const rows = counted.map(withoutPending);
    if (!isBroken(budget, rows)) return false;

    const earlier = this.earlier.get(keyOfGroup(budget));
    const isConfirmed = earlier ? this.goesOn(budget, rows, earlier) : this.wasBrokenBeforeStart(budget);
    this.current.set(keyOfGroup(budget), { rows, isConfirmed });
    return isConfirmed;
  }

  endPoll(): void {
    this.earlier = this.current;
    this.current = new Map();
    this.isFirstPoll = false;
  }

  private goesOn(budget: Budget, rows: readonly Row[], earlier: Sighting): boolean {
    const inBothPolls = rows.map((row) => withFewerDown(row, earlier.rows));
    return earlier.isConfirmed || isBroken(budget, inBothPolls);
  }

  private wasBrokenBeforeStart(budget: Budget): boolean {
    return this.isFirstPoll && (storedStatus(budget)?.conditions?.some(({ type }) => type === "BudgetBroken") ?? false);
  }
}

/**
 * Whether fewer pods are known to be healthy than must be. A pod that cannot be counted may be healthy, so it shows a
 * breach only where the others alone have too many down.
 */
export function isBroken(budget: Budget, rows: readonly Row[]): boolean {
  const assessment = assess(budget, rows);
  if (budget.fault || isSatisfied(assessment)) return false;
  if (assessment.isComplete) return true;
  if (rows.some((row) => isCounted(row) && row.counts.sizeError && !budget.sizeOptional)) {
    return false;
  }
  if (rows.every((row) => isCounted(row) && !row.counts.unshared?.length)) return true;

  const { limit, withinOneCluster, withinOneDomain } = budget;
  return limit?.field === "maxUnavailable" && !limit.percent && !withinOneCluster && !withinOneDomain;
}
