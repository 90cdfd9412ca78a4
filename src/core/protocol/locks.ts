import type { Deadline } from "../../support/time/deadline.js";
import type { Budget } from "../budget/budget.js";
import { reach } from "../budget/rare-branches.js";
import type { Grant, LeaseTable } from "../leases/table.js";
import type { View } from "../leases/view.js";
import type { AttemptPlan, Claim } from "./attempt-plan.js";
import type { Fleet } from "./fleet.js";
import { type LockConflict, localConflict } from "./lock-conflict.js";
import type { FreshReply } from "./ports.js";

/** A later budget's peers have answered once already, so little time need be kept to act on their silence. */
const LATER_SHARE = 0.8;

export interface LocksOptions {
  readonly table: Pick<LeaseTable, "lock" | "read">;
  readonly fleet: Fleet;
}

/**
 * The locks of one attempt, beyond the one that is written with its reservations. They are taken in the order of the
 * claims, here and then at the peers. Nothing waits for a lock while it holds another, so attempts cannot deadlock.
 */
export class Locks {
  /** The name under which it takes them, if it takes any. */
  readonly holder: string | undefined;
  private readonly options: LocksOptions;
  private readonly plan: AttemptPlan;
  private readonly isAgain: boolean;
  /** The last survey that asked the peers for each claim's lock. */
  private readonly surveys = new Map<Claim, Promise<FreshReply[]>>();

  /** A lock that the first write found is this pod's own, from an earlier review, so its name is used again. */
  constructor(options: LocksOptions, plan: AttemptPlan, found: View | undefined) {
    const { lock } = plan.claims[0];
    this.options = options;
    this.plan = plan;
    this.holder = lock && (found?.lock ?? lock).holder;
    this.isAgain = found?.lock !== undefined;
  }

  /** Takes the other budgets' locks in this cluster. A Parallel budget's is not taken, and only has to be free. */
  async takeHere(deadline: Deadline): Promise<{ budget: Budget; conflict: LockConflict } | undefined> {
    const { claims, surplusOnly } = this.plan;
    for (const claim of surplusOnly ? [] : claims.slice(1)) {
      const { granted, view } = await this.take(claim, deadline);
      const conflict = granted ? undefined : localConflict(this.options.fleet.ownLabel, view);
      if (!conflict) continue;
      reach("a later budget's lock is held");
      return { budget: claim.budget, conflict };
    }
    return undefined;
  }

  private async take({ budget, lock }: Claim, deadline: Deadline): Promise<Grant> {
    const { table } = this.options;
    if (lock) return await table.lock(budget, { ...lock, holder: this.holder ?? lock.holder }, deadline);
    const view = await table.read(budget, deadline);
    const isOwn = this.plan.nominees.every(({ reservation }) => reservation.uid === view.lock?.uid);
    return { granted: !view.lock || isOwn, view };
  }

  /** Asks every peer for its count, and first for its lock if the claim has one. */
  survey(claim: Claim, deadline: Deadline): Promise<FreshReply[]> {
    const { fleet } = this.options;
    const { budget, lock } = claim;
    if (!lock || !this.holder) return fleet.survey(budget, undefined, deadline);
    const earlier = this.plan.claims.slice(0, this.plan.claims.indexOf(claim));
    // Budgets with the same selector have one lock.
    const isAgain = this.isAgain || earlier.some((other) => other.budget.selector.key === budget.selector.key);
    const survey = fleet.survey(
      budget,
      { holder: this.holder, isAgain },
      deadline,
      earlier.length > 0 ? LATER_SHARE : undefined,
    );
    this.surveys.set(claim, survey);
    return survey;
  }

  async unlockPeers(): Promise<void> {
    const { fleet } = this.options;
    const { holder = "" } = this;
    await Promise.all(
      [...this.surveys].map(async ([{ budget }, survey]) => {
        // A call that timed out may have landed, so only a peer that said no is left out.
        const refusers = new Set((await survey).filter(({ held }) => held).map(({ peer }) => peer));
        await fleet.unlock(
          budget,
          holder,
          fleet.peers.filter((peer) => !refusers.has(peer)),
        );
      }),
    );
  }
}
