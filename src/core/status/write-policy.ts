import type { BudgetStatus } from "./status.js";

const FIRST_HEAL_MS = 6_000;
const LAST_HEAL_MS = 600_000;

/**
 * Decides when this replica writes one budget's status. Replicas elect nobody. Each writes when its
 * own view changes, and lets another that has just written go first. A view that stays the same
 * overwrites a different one only after a wait that doubles, and never one that reaches more clusters.
 */
export interface WritePolicy {
  isDue(ours: BudgetStatus, stored: BudgetStatus | undefined, now: number): boolean;
  wrote(ours: BudgetStatus): void;
}

function facts(status: BudgetStatus | undefined): unknown {
  return status && { ...status, conditions: status.conditions?.map(({ lastTransitionTime: _, ...rest }) => rest) };
}

function isSame(a: BudgetStatus | undefined, b: BudgetStatus | undefined): boolean {
  return a === b || Bun.deepEquals(facts(a), facts(b));
}

function reach(status: BudgetStatus | undefined): number {
  return status?.clusters.filter(({ reachable }) => reachable).length ?? 0;
}

export function createWritePolicy(): WritePolicy {
  let published: BudgetStatus | undefined;
  let lastStored: BudgetStatus | undefined;
  let agrees = false;
  let yielded = false;
  let differsSince: number | undefined;
  let healMs = FIRST_HEAL_MS;

  return {
    isDue(ours, stored, now) {
      if (agrees && ours === published && stored === lastStored) return false;
      const anotherWrote = stored !== undefined && !isSame(stored, lastStored);
      lastStored = stored;
      agrees = isSame(ours, stored);
      if (agrees) {
        [published, differsSince, yielded] = [ours, undefined, false];
        return false;
      }
      if (!isSame(ours, published)) {
        healMs = FIRST_HEAL_MS;
        yielded = anotherWrote && !yielded;
        return !yielded;
      }
      differsSince ??= now;
      if (reach(stored) > reach(ours) || now - differsSince < healMs) return false;
      healMs = Math.min(LAST_HEAL_MS, healMs * 2);
      return true;
    },
    wrote(ours) {
      [published, lastStored, differsSince] = [ours, ours, undefined];
    },
  };
}
