import type { Clock } from "../../support/time/clock.js";
import type { Budget } from "../budget/budget.js";
import type { NativeBudget } from "../budget/native.js";
import type { Pod } from "../budget/pod.js";
import type { NamespaceState } from "./live.js";
import { createMirror, type Mirror } from "./mirror.js";
import type { Owner, OwnerKind } from "./owner.js";
import { type PodMirror, timeReadiness } from "./readiness.js";

/** No approval rests on a view older than this. */
export const MAX_VIEW_AGE_MS = 10_000;
/** Less than the above, to leave time for the peers and the probe after a count. */
export const TRUST_MS = 8_000;
/** For kinds that only suggest a live read. Being behind on these never lets a pod go. */
export const HINT_TRUST_MS = 75_000;

export type Mirrors = Readonly<Record<OwnerKind, Mirror<Owner>>> & {
  /** Keyed by the controller's UID, as ReplicaSets are. */
  readonly Pod: PodMirror;
  /** Keyed by the selector. */
  readonly XPodDisruptionBudget: Mirror<Budget>;
  readonly PodDisruptionBudget: Mirror<NativeBudget>;
  readonly Namespace: Mirror<NamespaceState>;
};

export function createMirrors(clock: Clock): Mirrors {
  const owners = (): Mirror<Owner> => createMirror<Owner>(clock, TRUST_MS, ({ controller }) => controller?.uid);
  return {
    Pod: timeReadiness(
      createMirror<Pod>(clock, TRUST_MS, ({ owner }) => owner?.uid),
      clock,
    ),
    XPodDisruptionBudget: createMirror<Budget>(clock, TRUST_MS, ({ selector }) => selector.key),
    Deployment: owners(),
    ReplicaSet: owners(),
    StatefulSet: owners(),
    DaemonSet: owners(),
    ReplicationController: owners(),
    PodDisruptionBudget: createMirror(clock, HINT_TRUST_MS),
    Namespace: createMirror(clock, HINT_TRUST_MS),
  };
}
