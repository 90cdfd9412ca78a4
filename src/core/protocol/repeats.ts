import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { titleOf } from "../budget/budget.js";
import { allow, messageOf, type Verdict } from "../budget/verdict.js";
import { STORE_CALL_MS } from "../leases/record-writer.js";
import type { NewLock } from "../leases/requests.js";
import type { LeaseTable } from "../leases/table.js";
import type { Disruption } from "./candidate.js";
import type { NewUuid } from "./ports.js";
import { entryId } from "./reservation.js";

const REPEAT_MS = 5_000;

/**
 * Kubernetes may review one delete several times. A pod that this replica approved a moment ago needs no
 * new count if its reservation still stands, because every count since has left that pod out. Forgetting
 * all of this only makes a repeat an ordinary attempt (invariant 9).
 */
export interface Repeats {
  /** `lock` is the one that paces the approval. If the attempt `wasSlow`, the lock's 5 s start again now. */
  note(disruption: Disruption, reservationId: string, lock: NewLock | undefined, wasSlow: boolean): void;
  isRecent(disruption: Disruption): boolean;
  /** Approves once the renewal is stored. Undefined if the reservation has ended, or another pod has the lock. */
  approve(disruption: Disruption): Promise<Verdict | undefined>;
}

export interface RepeatsOptions {
  readonly table: Pick<LeaseTable, "renew" | "settle">;
  readonly clock: Clock;
  readonly newUuid: NewUuid;
  readonly onError: (message: string) => void;
}

interface Approved {
  readonly at: number;
  readonly reservationId: string;
  readonly lock: NewLock | undefined;
}

/** A delete is no repeat of a restart, whose reservation ends while the pod stays. */
function keyOf({ pod, restart }: Disruption): string {
  return restart ? pod.uid + JSON.stringify(restart) : pod.uid;
}

export function createRepeats({ table, clock, newUuid, onError }: RepeatsOptions): Repeats {
  /** The oldest first. */
  const approved = new Map<string, Approved>();

  /** The delete may commit only now, so both the API server's bound and the pause before the next pod start again. */
  function renew(
    { budget, collection }: Disruption,
    { reservationId: id, lock }: Approved,
    deadline: Deadline,
  ): Promise<boolean> {
    const again = lock && { ...lock, id: entryId(newUuid) };
    for (const entry of again ? [id, again.id] : [id]) table.settle(entry);
    return table.renew(budget, { id, collection, lock: again }, deadline);
  }

  return {
    note(disruption, reservationId, lock, wasSlow) {
      const approval = { at: clock.now(), reservationId, lock };
      approved.delete(keyOf(disruption));
      approved.set(keyOf(disruption), approval);
      if (!lock || !wasSlow) return;
      within(clock, STORE_CALL_MS, undefined, (deadline) => renew(disruption, approval, deadline)).catch((error) =>
        onError(`cannot renew the lock of ${titleOf(disruption.budget)}: ${messageOf(error)}`),
      );
    },
    isRecent(disruption) {
      for (const [key, { at }] of approved) {
        if (clock.now() - at <= REPEAT_MS) break;
        approved.delete(key);
      }
      return approved.has(keyOf(disruption));
    },
    async approve(disruption) {
      const earlier = approved.get(keyOf(disruption));
      if (!earlier || !(await renew(disruption, earlier, disruption.deadline))) return undefined;
      return allow("Repeat", `${titleOf(disruption.budget)} approved this pod a moment ago`);
    },
  };
}
