import { type Budget, type Budgets, pacingOf } from "../budget/budget.js";
import type { Reservation } from "../budget/reservation.js";
import type { Pacing } from "../budget/spec.js";
import type { NewLock } from "../leases/requests.js";
import type { Nomination } from "./nomination.js";
import type { NewUuid } from "./ports.js";
import { entryId, reservationFor } from "./reservation.js";

export interface PlanOptions {
  readonly newUuid: NewUuid;
  /** The start of a lock holder's name: this cluster's and this replica's. */
  readonly replica: string;
  readonly defaultPacing: Pacing;
}

export interface AttemptTerms {
  readonly surplusOnly?: boolean;
  /** The first 13 characters of a UUID, with which the names of its entries begin. Other clusters get to see them. */
  readonly prefix?: string;
}

export interface Nominee {
  readonly nomination: Nomination;
  readonly reservation: Reservation;
}

/** One budget's part in an attempt. */
export interface Claim {
  readonly budget: Budget;
  /** Set if the attempt takes this budget's lock. */
  readonly lock: NewLock | undefined;
}

/** What one attempt will write. */
export interface AttemptPlan {
  /** Those with a lock first, in the order in which the locks are taken. The pods are reserved with the first. */
  readonly claims: readonly [Claim, ...Claim[]];
  readonly nominees: readonly Nominee[];
  /** It takes no lock and heeds none, and so may approve only a surplus, which is not paced. */
  readonly surplusOnly: boolean;
}

export function planAttempt(
  { newUuid, replica, defaultPacing }: PlanOptions,
  budgets: Budgets,
  nominations: readonly Nomination[],
  { surplusOnly = false, prefix = newUuid().slice(0, 13) }: AttemptTerms,
): AttemptPlan {
  const nominees = nominations.map((nomination) => {
    const { candidate } = nomination;
    return { nomination, reservation: reservationFor(prefix + entryId(newUuid), candidate.pod, candidate) };
  });
  const serial = budgets.filter((budget) => pacingOf(budget, defaultPacing) === "Serial");
  const pod = nominations.length === 1 ? nominations[0]?.candidate.pod : undefined;
  // Several pods of a Serial budget cannot share a lock.
  const lockedPod = serial.length > 0 && !surplusOnly ? pod : undefined;
  const holder = lockedPod && [replica, lockedPod.namespace, lockedPod.name, prefix + newUuid().slice(-23)].join("/");

  const claimOf = (budget: Budget): Claim => ({
    budget,
    lock: holder && serial.includes(budget) ? { id: entryId(newUuid), holder, uid: lockedPod.uid } : undefined,
  });
  const [first = budgets[0], ...others] = new Set([...serial, ...budgets]);
  return {
    claims: [claimOf(first), ...others.map(claimOf)],
    nominees,
    surplusOnly: surplusOnly || (serial.length > 0 && !holder),
  };
}
