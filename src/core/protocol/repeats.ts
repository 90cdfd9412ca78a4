import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { titleOf, versionOfBudget } from "../budget/budget.js";
import { reach } from "../budget/rare-branches.js";
import { allow, messageOf } from "../budget/verdict.js";
import { STORE_CALL_MS } from "../leases/record-writer.js";
import type { LeaseTable } from "../leases/table.js";
import type { Claim } from "./attempt-plan.js";
import type { Disruption } from "./candidate.js";
import { isTooOld } from "./count.js";
import type { Grounds, Nomination } from "./nomination.js";
import type { NewUuid } from "./ports.js";
import { entryId } from "./reservation.js";

const REPEAT_MS = 5_000;

export interface RepeatsOptions {
  readonly table: Pick<LeaseTable, "renew" | "settle">;
  readonly clock: Clock;
  readonly newUuid: NewUuid;
  readonly onError: (message: string) => void;
}

export interface Approved extends Grounds {
  readonly at: number;
  /** The locks that pace it. */
  readonly locks: readonly Claim[];
}

/**
 * A count speaks only for one version of each budget, and for one of its groups, which the selector names.
 * And a delete is no repeat of a restart, whose reservation ends while the pod stays.
 */
function keyOf({ budgets, pod, restart }: Disruption): string {
  return JSON.stringify([budgets.map((budget) => [versionOfBudget(budget), budget.selector.key]), pod.uid, restart]);
}

/**
 * Kubernetes may review one delete several times. A pod that this replica approved a moment ago needs no
 * new count if its reservation still stands, because every count since has left that pod out. Forgetting
 * all of this only makes a repeat an ordinary attempt (invariant 9).
 */
export class Repeats {
  private readonly options: RepeatsOptions;
  /** The oldest first. */
  private readonly approvals = new Map<string, Approved>();

  constructor(options: RepeatsOptions) {
    this.options = options;
  }

  note(disruption: Disruption, approval: Approved): void {
    const key = keyOf(disruption);
    this.approvals.delete(key);
    this.approvals.set(key, approval);
  }

  /** The approval that this disruption would repeat. */
  find(disruption: Disruption): Approved | undefined {
    const now = this.options.clock.now();
    for (const [key, { at }] of this.approvals) {
      if (now - at <= REPEAT_MS) break;
      this.approvals.delete(key);
    }
    const earlier = this.approvals.get(keyOf(disruption));
    if (!earlier || !isTooOld(earlier.countedAsOf, now)) return earlier;
    reach("a repeat's count is too old");
    return undefined;
  }

  /** Leaves the nomination open if the earlier approval no longer stands. The pod then needs an attempt of its own. */
  async approveAgain(nomination: Nomination, earlier: Approved): Promise<void> {
    const { candidate } = nomination;
    if (!(await nomination.isCurrent(candidate.deadline))) return;
    if (!(await this.renew(candidate, earlier, candidate.deadline))) return;

    // The repeat rests on the first approval's count, which has aged since (invariant 6).
    const now = this.options.clock.now();
    if (isTooOld(earlier.countedAsOf, now)) return;
    reach("a review is a repeat");
    const verdict = allow("Repeat", `${titleOf(candidate.budgets[0])} approved this pod a moment ago`);
    nomination.approve(verdict, earlier, now);
  }

  /** Starts the locks' time again. A failure only shortens the pause before the next pod. */
  async restartLocks(disruption: Disruption, approval: Approved): Promise<void> {
    const { clock, onError } = this.options;
    reach("a slow attempt starts its lock again");
    try {
      await within(clock, STORE_CALL_MS, undefined, (deadline) => this.renew(disruption, approval, deadline));
    } catch (error) {
      onError(`cannot renew the lock of ${titleOf(disruption.budgets[0])}: ${messageOf(error)}`);
    }
  }

  /** The delete may commit only now, so both the API server's bound and the pause before the next pod start again. */
  private async renew({ budgets, collection }: Disruption, approval: Approved, deadline: Deadline): Promise<boolean> {
    const { table, newUuid } = this.options;
    const claims = approval.locks.length > 0 ? approval.locks : [{ budget: budgets[0], lock: undefined }];
    table.settle(approval.reservationId);
    const renewals = claims.map(({ budget, lock: earlier }) => {
      const lock = earlier && { ...earlier, id: entryId(newUuid) };
      if (lock) table.settle(lock.id);
      return table.renew(budget, { id: approval.reservationId, collection, lock }, deadline);
    });
    return (await Promise.all(renewals)).every(Boolean);
  }
}
