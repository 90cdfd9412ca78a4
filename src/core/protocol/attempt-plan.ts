import { type Budget, type Pacing, pacingOf } from "../budget/budget.js";
import type { Reservation } from "../budget/reservation.js";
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

/** What one attempt will write. */
export interface AttemptPlan {
  readonly budget: Budget;
  readonly nominees: readonly Nominee[];
  readonly lock: NewLock | undefined;
  /** It takes no lock and heeds none, and so may approve only a surplus, which is not paced. */
  readonly surplusOnly: boolean;
}

export function planAttempt(
  { newUuid, replica, defaultPacing }: PlanOptions,
  budget: Budget,
  nominations: readonly Nomination[],
  { surplusOnly = false, prefix = newUuid().slice(0, 13) }: AttemptTerms,
): AttemptPlan {
  const nominees = nominations.map((nomination) => {
    const { candidate } = nomination;
    return { nomination, reservation: reservationFor(prefix + entryId(newUuid), candidate.pod, candidate) };
  });
  const isSerial = pacingOf(budget, defaultPacing) === "Serial";
  const pod = nominations.length === 1 ? nominations[0]?.candidate.pod : undefined;
  // Several pods of a Serial budget cannot share a lock.
  if (surplusOnly || !isSerial || !pod)
    return { budget, nominees, lock: undefined, surplusOnly: surplusOnly || isSerial };

  const holder = [replica, pod.namespace, pod.name, prefix + newUuid().slice(-23)].join("/");
  return { budget, nominees, lock: { id: entryId(newUuid), holder, uid: pod.uid }, surplusOnly: false };
}
