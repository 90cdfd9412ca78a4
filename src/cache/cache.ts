import type { Budget } from "../budget/budget.js";
import { type NativeBudget, nativeRefusal } from "../budget/native.js";
import { isFinished, type OwnerRef, type Pod } from "../budget/pod.js";
import type { Scope } from "../budget/selector.js";
import type { Verdict } from "../budget/verdict.js";
import type { Clock } from "../time/clock.js";
import type { Deadline } from "../time/deadline.js";
import { mapPooled } from "../time/pool.js";
import type { LiveReads, NamespaceState } from "./live.js";
import { createMirror, type Item, type Mirror } from "./mirror.js";
import { OWNER_KINDS, type Owner, type OwnerKind } from "./owner.js";
import { createOwnerFinder } from "./owner-finder.js";
import { countPods, type Departures, type PodCount } from "./pod-count.js";

/** No approval rests on a view older than this. */
export const MAX_VIEW_AGE_MS = 10_000;
/** Less than the above, to leave time for the peers and the probe after a count. */
export const TRUST_MS = 8_000;
/** For kinds that only suggest a live read. Being behind on these never lets a pod go. */
const HINT_TRUST_MS = 75_000;

export type Mirrors = Readonly<Record<OwnerKind, Mirror<Owner>>> & {
  readonly Pod: Mirror<Pod>;
  readonly XPodDisruptionBudget: Mirror<Budget>;
  readonly PodDisruptionBudget: Mirror<NativeBudget>;
  readonly Namespace: Mirror<NamespaceState>;
};

/** This cluster as the guard sees it: from memory while that is proven current, and live otherwise. */
export interface Cache {
  readonly mirrors: Mirrors;
  readonly live: LiveReads;
  /** The age of the oldest mirror that counts rest on. */
  age(): number;
  budgets(namespace: string, deadline: Deadline): Promise<readonly Budget[]>;
  /** `subjects` were read more recently than the cache, which may not even have them. */
  count(scope: Scope, departures: Departures, subjects: readonly Pod[], deadline: Deadline): Promise<PodCount>;
  /** Whether no owner's scale stands for the pod. */
  standsAlone(scope: Scope, pod: Pod, deadline: Deadline): Promise<boolean>;
  isBeingDeleted(namespace: string, deadline: Deadline): Promise<boolean>;
  nativeRefusal(pod: Pod, deadline: Deadline): Promise<Verdict | undefined>;
}

export function createCache(live: LiveReads, clock: Clock): Cache {
  const trusted = <T extends Item>(): Mirror<T> => createMirror<T>(clock, TRUST_MS);
  const mirrors: Mirrors = {
    Pod: trusted(),
    XPodDisruptionBudget: trusted(),
    Deployment: trusted(),
    ReplicaSet: trusted(),
    StatefulSet: trusted(),
    DaemonSet: trusted(),
    ReplicationController: trusted(),
    PodDisruptionBudget: createMirror(clock, HINT_TRUST_MS),
    Namespace: createMirror(clock, HINT_TRUST_MS),
  };
  const searchOwners = createOwnerFinder(mirrors, live, clock);

  async function count(
    scope: Scope,
    departures: Departures,
    subjects: readonly Pod[],
    deadline: Deadline,
  ): Promise<PodCount> {
    const search = searchOwners(scope, deadline);
    const cached = mirrors.Pod.usable();
    const podsAsOf = clock.now() - (cached ? mirrors.Pod.age() : 0);
    const [found, templates] = await Promise.all([
      cached ? mirrors.Pod.select(scope.namespace, scope.selector) : live.pods(scope, deadline),
      search.byTemplate(),
    ]);
    // A subject only fills a gap: it was read before it queued, so the cache may know better by now.
    const missing = new Map(subjects.map((pod) => [pod.uid, pod]));
    const refs = new Map<string, OwnerRef>();
    for (const pod of found) missing.delete(pod.uid);
    const pods = [...found, ...[...missing.values()].map((pod) => ({ ...pod, ready: false }))];
    for (const pod of pods) if (pod.owner && !isFinished(pod)) refs.set(pod.owner.uid, pod.owner);
    const controllers = new Map(
      await mapPooled([...refs.values()], 8, async (ref) => [ref.uid, await search.resolve(ref)] as const),
    );
    const ageMs = clock.now() - Math.min(podsAsOf, search.asOf());
    return countPods({ selector: scope.selector, pods, controllers, templates, ageMs }, departures);
  }

  return {
    mirrors,
    live,
    count,
    age: () =>
      Math.max(...(["Pod", "XPodDisruptionBudget", ...OWNER_KINDS] as const).map((kind) => mirrors[kind].age())),
    budgets: async (namespace, deadline) =>
      mirrors.XPodDisruptionBudget.usable()
        ? mirrors.XPodDisruptionBudget.list(namespace)
        : await live.budgets(namespace, deadline),
    async standsAlone(scope, pod, deadline) {
      if (!pod.owner) return true;
      const controller = await searchOwners(scope, deadline).resolve(pod.owner);
      return controller !== undefined && controller.scale === undefined;
    },
    async isBeingDeleted(namespace, deadline) {
      if (mirrors.Namespace.usable() && !mirrors.Namespace.get("", namespace)?.deleting) return false;
      return (await live.namespace(namespace, deadline))?.deleting ?? false;
    },
    async nativeRefusal(pod, deadline) {
      const hints = mirrors.PodDisruptionBudget;
      if (hints.usable() && !nativeRefusal(hints.list(pod.namespace), pod)) return undefined;
      return nativeRefusal(await live.nativeBudgets(pod.namespace, deadline), pod);
    },
  };
}
