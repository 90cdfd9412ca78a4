import type { Clock } from "../../support/time/clock.js";
import type { Budget, NativeBudget } from "../model/budget.js";
import type { Scope } from "../model/group.js";
import type { Owner, OwnerKind } from "../model/owner.js";
import type { Pod } from "../model/pod.js";
import { consentsTo } from "../model/query.js";
import type { NamespaceState } from "./live.js";
import { type PodCache, timeReadiness } from "./readiness.js";
import { createWatchCache, type WatchCache } from "./watch-cache.js";

/** No approval rests on a view older than this. */
export const MAX_VIEW_AGE_MS = 10_000;
/** Less than the above, to leave time for the peers and the probe after a count. */
export const TRUST_MS = 8_000;
/** For kinds that only suggest a live read. Being behind on these never lets a pod go. */
export const HINT_TRUST_MS = 75_000;

export type WatchCaches = Readonly<Record<OwnerKind, WatchCache<Owner>>> & {
  /** Keyed by the controller's UID, as ReplicaSets are. */
  readonly Pod: PodCache;
  /** Keyed by the selector. */
  readonly XPodDisruptionBudget: WatchCache<Budget>;
  readonly PodDisruptionBudget: WatchCache<NativeBudget>;
  readonly Namespace: WatchCache<NamespaceState>;
};

export function createWatchCaches(clock: Clock): WatchCaches {
  const owners = (): WatchCache<Owner> => createWatchCache<Owner>(clock, TRUST_MS, ({ controller }) => controller?.uid);
  return {
    Pod: timeReadiness(
      createWatchCache<Pod>(clock, TRUST_MS, ({ owner }) => owner?.uid),
      clock,
    ),
    XPodDisruptionBudget: createWatchCache<Budget>(clock, TRUST_MS, ({ selector }) => selector.key),
    Deployment: owners(),
    ReplicaSet: owners(),
    StatefulSet: owners(),
    DaemonSet: owners(),
    ReplicationController: owners(),
    PodDisruptionBudget: createWatchCache(clock, HINT_TRUST_MS),
    Namespace: createWatchCache(clock, HINT_TRUST_MS),
  };
}

/** The scope, and the same in each namespace that the cache shows to consent. It is for advice, and makes no call. */
export function scopesOf({ XPodDisruptionBudget: budgets }: WatchCaches, scope: Scope): Scope[] {
  const shared = scope.namespaces?.filter((namespace) => consentsTo(budgets.list(namespace), scope.namespace)) ?? [];
  return [scope, ...shared.map((namespace) => ({ namespace, selector: scope.selector }))];
}
