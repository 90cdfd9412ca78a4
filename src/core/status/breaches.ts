import { isBroken } from "../budget/breach.js";
import { type Budget, keyOfGroup } from "../budget/budget.js";
import { type Counts, isCounted, type Row } from "../budget/counts.js";
import type { Assessed } from "./cluster-status.js";
import { storedStatus } from "./status.js";

interface Sighting {
  readonly rows: readonly Row[];
  readonly isConfirmed: boolean;
}

/** An attempt reserves its pod before it counts, and so makes a full budget look broken until it is refused. */
function withoutContested(row: Row, { contested = 0, domains = [] }: Partial<Counts> = {}): Row {
  if (!isCounted(row) || contested === 0) return row;
  const restored = domains.map((domain) => ({ ...domain, healthy: domain.healthy + domain.contested }));
  return { ...row, counts: { ...row.counts, healthy: row.counts.healthy + contested, domains: restored } };
}

function withFewerDown(row: Row, earlier: readonly Row[]): Row {
  const down = (each: Row): number => (isCounted(each) ? each.counts.expected - each.counts.healthy : 0);
  const other = earlier.find(({ cluster }) => cluster === row.cluster);
  return other && down(other) < down(row) ? other : row;
}

/**
 * Tells a broken budget from one that only looks so. The clusters' rows in a status are from different moments, so an
 * ordinary change of turns can show both the pod that has just come back and the one that went after it. A breach
 * therefore counts only if the same clusters were short in two rounds.
 */
export class Breaches {
  private earlier = new Map<string, Sighting>();
  private current = new Map<string, Sighting>();
  private isFirstRound = true;

  /** Call it once in each round for a budget, or for each of its groups. */
  confirms({ budget, rows: stored, clusters, assessment }: Assessed): boolean {
    if (assessment.healthy >= assessment.desired) return false;
    const rows = stored.map((row, index) => withoutContested(row, clusters[index]?.counts));
    if (!isBroken(budget, rows)) return false;

    const earlier = this.earlier.get(keyOfGroup(budget));
    const isConfirmed = earlier ? this.goesOn(budget, rows, earlier) : this.wasBrokenBeforeStart(budget);
    this.current.set(keyOfGroup(budget), { rows, isConfirmed });
    return isConfirmed;
  }

  endRound(): void {
    this.earlier = this.current;
    this.current = new Map();
    this.isFirstRound = false;
  }

  private goesOn(budget: Budget, rows: readonly Row[], earlier: Sighting): boolean {
    const inBothRounds = rows.map((row) => withFewerDown(row, earlier.rows));
    return earlier.isConfirmed || isBroken(budget, inBothRounds);
  }

  private wasBrokenBeforeStart(budget: Budget): boolean {
    return (
      this.isFirstRound && (storedStatus(budget)?.conditions?.some(({ type }) => type === "BudgetBroken") ?? false)
    );
  }
}
