import type { Pod } from "./pod.js";
import { hasRestarted, type Restart } from "./restart.js";
import { type LabelSelector, type Labels, matches, salvageSelector } from "./selector.js";

/** "This pod is about to go." */
export interface Reservation {
  /** Names the attempt that made it. */
  readonly id: string;
  /** Empty if the pod could not be read. The reservation then covers whichever pod has the name. */
  readonly uid: string;
  readonly pod: string;
  readonly renewals?: number;
  /** Made for a collection delete, which the API server gives longer to commit. */
  readonly collection?: boolean;
  /** Kept for a pod that stands only for itself, so that it stays expected once it is gone. See also `JOB_LABEL`. */
  readonly labels?: Labels;
  /** Set if the pod stays, and only its containers restart. */
  readonly restart?: Restart;
  /** Set if this one entry covers every pod that matches, because the Lease had no space for one each. */
  readonly selector?: LabelSelector;
}

/** The reservations that a count must honour. */
export interface Reservations {
  readonly reservations: readonly Reservation[];
  /** The ids of those that may yet be withdrawn. */
  readonly unsettled: ReadonlySet<string>;
}

/** Release 0.2.0 expects a Job's pod by the labels in its reservation. This one among them tells us not to. */
export const JOB_LABEL = "xpdb.form3.tech/job";

const NONE: readonly Reservation[] = [];

/** Returns a function that gives the reservations which keep a pod from counting as healthy. */
export function indexReservations(reservations: readonly Reservation[]): (pod: Pod) => readonly Reservation[] {
  if (reservations.length === 0) return () => NONE;
  const byUid = Map.groupBy(reservations, ({ uid }) => uid);
  const withoutUid = (byUid.get("") ?? []).map(
    (reservation) => [reservation, reservation.selector && salvageSelector(reservation.selector).selector] as const,
  );
  return (pod) => {
    const own = byUid.get(pod.uid)?.filter(({ restart }) => !restart || !hasRestarted(pod, restart)) ?? NONE;
    if (withoutUid.length === 0) return own;
    const wider = withoutUid.filter(([{ pod: name }, selector]) =>
      selector ? matches(selector, pod.labels) : name === pod.name,
    );
    return [...own, ...wider.map(([reservation]) => reservation)];
  };
}
