import { type Counts, LISTED_PODS, type UnhealthyPod } from "../budget/counts.js";
import type { Subject, Workload } from "../budget/judge.js";
import { isFinished, type Pod, standsAlone, unhealthyStateOf } from "../budget/pod.js";
import { indexReservations, type Reservation, type Reservations } from "../budget/reservation.js";
import { matches, type Selector } from "../budget/selector.js";
import { byName } from "../budget/text.js";
import type { Owner } from "../cache/owner.js";
import { isMissing, type RememberedOwner, tokenOf } from "./membership.js";
import { isAbandoned, type Workloads } from "./workloads.js";

export interface PodCount {
  readonly counts: Counts;
  /** Deployments with the Recreate strategy. */
  readonly recreated: readonly Workload[];
  /** How this count saw the pod. */
  subject(pod: Pod): Subject;
}

export interface Population extends Pick<Counts, "ageMs" | "sizeError" | "unselected"> {
  readonly selector: Selector;
  readonly workloads: Workloads;
  /** The owners whose pod template matches. */
  readonly templates: readonly Owner[];
  readonly remembered: readonly RememberedOwner[];
  /** `spec.expectedPods`, which takes the place of every other way to tell the size. */
  readonly declared: number | undefined;
  /** How much longer a Ready pod must stay so before it is healthy. Undefined without `minReadySeconds`. */
  readonly secondsLeft?: ((pod: Pod) => number) | undefined;
}

interface Size {
  readonly expected: number;
  /** Pods that are expected, and are finished or gone. */
  readonly missing: readonly UnhealthyPod[];
}

function workloadOf({ name, scale = 0 }: Owner): Workload {
  return { name, scale };
}

/** Expected is what should exist, so nothing here lets it shrink because a pod died. */
function sizeOf(
  population: Population,
  owners: readonly Owner[],
  pods: readonly Pod[],
  { reservations }: Reservations,
): Size {
  const { selector, remembered, workloads } = population;
  const alone = new Set(pods.filter(standsAlone).map(({ uid }) => uid));
  const members = remembered.flatMap((entry) => entry.members ?? []);
  const labelled = reservations.filter(({ labels }) => labels && matches(selector, labels));
  const all =
    members.length + labelled.length > 0 ? [...workloads.bare, ...workloads.owned.flatMap((each) => each.pods)] : [];
  const byUid = new Map(all.map((pod) => [pod.uid, pod]));
  // A pod that stands for itself stays expected for as long as it is reserved.
  const gone = new Map(labelled.filter(({ uid }) => isMissing(byUid.get(uid))).map(({ uid, pod }) => [uid, pod]));
  for (const { uid } of members) gone.delete(uid);
  const lost = members
    .filter(({ uid }) => isMissing(byUid.get(uid)))
    .map((member) => ({
      name: member.name,
      state: byUid.get(member.uid)?.phase ?? "Missing",
      member: tokenOf(member),
    }));
  const limits = new Map(owners.map(({ uid, maxMembers }) => [uid, maxMembers]));
  const sizes = remembered.map(({ ref, members: { length } = [] }) => Math.min(length, limits.get(ref.uid) ?? length));
  return {
    expected: [...owners.map(({ scale = 0 }) => scale), ...sizes].reduce(
      (sum, size) => sum + size,
      alone.size + gone.size,
    ),
    missing: [...lost, ...[...gone.values()].map((name) => ({ name, state: "Gone" }))],
  };
}

interface Health {
  /** The UIDs of the pods that are not healthy. */
  readonly down: Set<string>;
  readonly unhealthy: UnhealthyPod[];
  readonly leaving: UnhealthyPod[];
  contested: number;
}

/** Why a pod is not healthy, reservations aside. Undefined if it is. */
function troubleOf(pod: Pod, retired: ReadonlySet<string>, population: Population): UnhealthyPod | undefined {
  const state = unhealthyStateOf(pod) ?? (retired.size > 0 && retired.has(pod.uid) ? "Terminating" : undefined);
  if (state) return { name: pod.name, state };
  const secondsLeft = population.secondsLeft?.(pod) ?? 0;
  return secondsLeft > 0 ? { name: pod.name, state: "NewlyReady", secondsLeft } : undefined;
}

function leavingStateOf(pod: Pod, reservations: readonly Reservation[]): string {
  if (pod.terminating) return "Terminating";
  return reservations.every(({ restart }) => restart) ? "Restarting" : "Reserved";
}

function healthOf(pods: readonly Pod[], population: Population, reserved: Reservations): Health {
  const reservationsOf = indexReservations(reserved.reservations);
  const retired = new Set(population.remembered.flatMap((entry) => entry.retired ?? []));
  const health: Health = { down: new Set(), unhealthy: [], leaving: [], contested: 0 };
  for (const pod of pods) {
    const trouble = troubleOf(pod, retired, population);
    const reservations = reservationsOf(pod);
    if (reservations.length > 0) {
      health.down.add(pod.uid);
      health.leaving.push({ name: pod.name, state: leavingStateOf(pod, reservations) });
      if (!trouble && reservations.every(({ id }) => reserved.unsettled.has(id))) health.contested++;
    } else if (trouble) {
      health.down.add(pod.uid);
      health.unhealthy.push(trouble);
    }
  }
  return health;
}

export function countPods(population: Population, reserved: Reservations): PodCount {
  const { workloads, templates, declared, ageMs, sizeError, unselected } = population;
  // Pods whose owner is gone are about to follow it. They add nothing to expected, so they must make no room either.
  const owned = workloads.owned.filter((workload) => !isAbandoned(workload));
  const pods = workloads.bare.concat(...owned.map((workload) => workload.pods)).filter((pod) => !isFinished(pod));
  const { down, unhealthy, leaving, contested } = healthOf(pods, population, reserved);

  const found = [...templates, ...owned.flatMap(({ owner }) => owner ?? [])];
  const owners = [...new Map(found.map((owner) => [owner.uid, owner])).values()];
  const { expected, missing } =
    declared === undefined ? sizeOf(population, owners, pods, reserved) : { expected: declared, missing: [] };
  const listed = [...leaving.sort(byName), ...missing.toSorted(byName), ...unhealthy.sort(byName)].slice(
    0,
    LISTED_PODS,
  );
  let byUid: Map<string, Owner | undefined> | undefined;
  return {
    counts: {
      expected,
      healthy: pods.length - down.size,
      contested,
      leaving: leaving.length,
      unselected,
      sizeError,
      isDeclared: declared !== undefined,
      knowsShapes: true,
      ageMs,
      unhealthy: listed,
    },
    recreated: owners
      .filter(({ recreates }) => recreates)
      .map(workloadOf)
      .sort(byName),
    subject(pod) {
      byUid ??= new Map(
        owned.flatMap(({ owner, pods: own }) => (owner?.recreates ? own.map(({ uid }) => [uid, owner] as const) : [])),
      );
      const recreating = byUid.get(pod.uid);
      const healthy = !down.has(pod.uid) && pods.some(({ uid }) => uid === pod.uid);
      return { healthy, isUnready: !pod.ready, recreated: recreating && workloadOf(recreating) };
    },
  };
}
