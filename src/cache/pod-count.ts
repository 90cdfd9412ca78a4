import { type Counts, LISTED_PODS, type UnhealthyPod } from "../budget/counts.js";
import type { Subject, Workload } from "../budget/judge.js";
import { isFinished, type Pod, unhealthyStateOf } from "../budget/pod.js";
import { type Labels, matches, type Selector } from "../budget/selector.js";
import { byName } from "../budget/text.js";
import type { Owner } from "./owner.js";

/** The reservations that a count must honour. */
export interface Departures {
  readonly reservations: readonly { id: string; uid: string; pod: string; labels?: Labels }[];
  readonly unsettled: ReadonlySet<string>;
}

export interface PodCount {
  readonly counts: Counts;
  /** Deployments with the Recreate strategy. */
  readonly recreated: readonly Workload[];
  /** How this count saw the pod. */
  subject(pod: Pod): Subject;
}

export interface Population {
  readonly selector: Selector;
  readonly pods: readonly Pod[];
  /** By the UID in a pod's controller reference. Undefined for one that is gone or being deleted. */
  readonly controllers: ReadonlyMap<string, Owner | undefined>;
  readonly templates: readonly Owner[];
  readonly ageMs: number;
}

function workloadOf({ name, scale = 0 }: Owner): Workload {
  return { name, scale };
}

export function countPods(population: Population, { reservations, unsettled }: Departures): PodCount {
  const { selector, pods, controllers, templates, ageMs } = population;
  const reserved = new Set(reservations.map(({ uid }) => uid));
  const settled = new Set(reservations.filter(({ id }) => !unsettled.has(id)).map(({ uid }) => uid));
  // Pods that stand for themselves. A reserved one stays expected even when it is gone.
  const unscaled = new Map<string, string>();
  for (const { uid, pod, labels } of reservations) if (labels && matches(selector, labels)) unscaled.set(uid, pod);
  const departed = new Map(unscaled);
  const healthy = new Set<string>();
  const unhealthy: UnhealthyPod[] = [];
  const leaving: UnhealthyPod[] = [];
  let contested = 0;

  for (const pod of pods) {
    if (isFinished(pod)) continue;
    departed.delete(pod.uid);
    const controller = pod.owner && controllers.get(pod.owner.uid);
    if (!pod.owner || (controller && controller.scale === undefined)) unscaled.set(pod.uid, pod.name);
    const state = unhealthyStateOf(pod);
    if (state === undefined && !reserved.has(pod.uid)) {
      healthy.add(pod.uid);
      continue;
    }
    if (state === undefined && !settled.has(pod.uid)) contested++;
    if (reserved.has(pod.uid)) leaving.push({ name: pod.name, state: pod.terminating ? "Terminating" : "Reserved" });
    else if (state) unhealthy.push({ name: pod.name, state: state });
  }
  for (const name of departed.values()) unhealthy.push({ name, state: "Gone" });

  const found = [...templates, ...controllers.values()].filter((owner) => owner !== undefined);
  const owners = [...new Map(found.map((owner) => [owner.uid, owner])).values()];
  const expected = owners.reduce((sum, { scale = 0 }) => sum + scale, unscaled.size);
  const listed = [...leaving.sort(byName), ...unhealthy.sort(byName)].slice(0, LISTED_PODS);
  return {
    counts: { expected, healthy: healthy.size, contested, leaving: leaving.length, ageMs, unhealthy: listed },
    recreated: owners
      .filter(({ recreates }) => recreates)
      .map(workloadOf)
      .sort(byName),
    subject(pod) {
      const controller = pod.owner && controllers.get(pod.owner.uid);
      return { healthy: healthy.has(pod.uid), recreated: controller?.recreates ? workloadOf(controller) : undefined };
    },
  };
}
