import { isJobPod, type Pod, standsAlone } from "../budget/pod.js";
import { JOB_LABEL, type Reservation } from "../budget/reservation.js";
import type { Restart } from "../budget/restart.js";
import type { NewUuid } from "./ports.js";

/** What a request would do to its pod. */
export interface Effect {
  /** It is part of a collection delete. */
  readonly collection: boolean;
  /** It restarts containers, and leaves the pod in place. */
  readonly restart?: Restart | undefined;
  /** The pod's owner no longer wants it, so it is not expected once it has gone. */
  readonly isUnwanted?: boolean;
}

/** Short, since a Lease holds one for each entry, and still unique among those that it ever holds. */
export function entryId(newUuid: NewUuid): string {
  return newUuid().slice(-12);
}

/** No owner stands for a bare pod, so only its reservation can keep it expected once it has gone. */
function labelsToKeep(pod: Pod): Reservation["labels"] {
  if (isJobPod(pod)) return { ...pod.labels, [JOB_LABEL]: "" };
  return standsAlone(pod) ? pod.labels : undefined;
}

/** `pod` is only a name if the pod could not be read. */
export function reservationFor(
  id: string,
  pod: Pod | string,
  { collection, restart, isUnwanted }: Effect,
): Reservation {
  const lifetime = collection ? { collection } : {};
  if (typeof pod === "string") return { id, uid: "", pod, ...lifetime };

  const labels = isUnwanted ? undefined : labelsToKeep(pod);
  return {
    id,
    uid: pod.uid,
    pod: pod.name,
    ...lifetime,
    ...(labels && { labels }),
    ...(restart && { restart }),
  };
}
