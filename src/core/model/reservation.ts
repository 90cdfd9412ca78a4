import { type Pod, standsAlone } from "./pod.js";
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
  /** Kept for a pod that stands only for itself, so that it stays expected once it is gone. */
  readonly labels?: Labels;
  /** Set if the pod stays, and only its containers restart. */
  readonly restart?: Restart;
  /** Set if this one entry covers every pod that matches, because the Lease had no space for one each. */
  readonly selector?: LabelSelector;
}

export type Action = "eviction" | "delete" | "collection-delete" | "restart";

/** What a request would do to its pod. */
export interface Effect {
  readonly action: Action;
  /** Set for an update that restarts containers. */
  readonly restart?: Restart | undefined;
}

/** `pod` is only a name if the pod could not be read. */
export function reservationFor(id: string, pod: Pod | string, { action, restart }: Effect): Reservation {
  const lifetime = action === "collection-delete" && { collection: true };
  if (typeof pod === "string") return { id, uid: "", pod, ...lifetime };
  // No owner stands for a bare pod, so only its reservation can keep it expected once it has gone.
  const labels = standsAlone(pod) && { labels: pod.labels };
  return { id, uid: pod.uid, pod: pod.name, ...lifetime, ...labels, ...(restart && { restart }) };
}

/** The reservations that a count must honour. */
export interface Reservations {
  readonly reservations: readonly Reservation[];
  /** The ids of those that may yet be withdrawn. */
  readonly undecided: ReadonlySet<string>;
}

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

/** No container can have this name, so a pod that its deadline is to end is never taken for restarted. */
export const DEADLINE = "activeDeadlineSeconds";

/** The state of a pod before an update that restarts some of its containers in place, or brings its end forward. */
export interface Restart {
  /** `Pod.containers` before the update. While the pod still has it, the update has not committed. */
  readonly containers: number;
  /** The restart count of each container that has yet to stop. */
  readonly restarts: Readonly<Record<string, number>>;
}

/** Whether the kubelet has reason to act later than at once, and within `withinMs`. */
export function isPutOff({ delays }: Pod, { restarts }: Restart, wallTime: number, withinMs: number): boolean {
  if (DEADLINE in restarts) {
    return (delays?.deadlineAt ?? Number.POSITIVE_INFINITY) - wallTime < withinMs;
  }
  return delays?.isResizeDeferred ?? false;
}

/** Whether the update has committed, its containers have restarted, and the pod is Ready again. */
export function hasRestarted(pod: Pod, { containers, restarts }: Restart): boolean {
  return (
    pod.ready &&
    pod.containers !== containers &&
    Object.entries(restarts).every(([name, count]) => (pod.restarts?.[name] ?? 0) > count)
  );
}
