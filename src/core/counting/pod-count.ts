import { type Counts, LISTED_PODS, type UnhealthyPod } from "../budget/counts.js";
import type { Subject, Workload } from "../budget/judge.js";
import { isFinished, type Pod, standsAlone, unhealthyStateOf } from "../budget/pod.js";
import { indexReservations, type Reservations } from "../budget/reservation.js";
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

export function countPods(population: Population, reserved: Reservations): PodCount {
  const { workloads, templates, remembered, declared, ageMs, sizeError, unselected } = population;
  const reservationsOf = indexReservations(reserved.reservations);
  const retired = new Set(remembered.flatMap((entry) => entry.retired ?? []));
  // Pods whose owner is gone are about to follow it. They add nothing to expected, so they must make no room either.
  const owned = workloads.owned.filter((workload) => !isAbandoned(workload));
  const pods = workloads.bare.concat(...owned.map((workload) => workload.pods)).filter((pod) => !isFinished(pod));
  const down = new Set<string>();
  const unhealthy: UnhealthyPod[] = [];
  const leaving: UnhealthyPod[] = [];
  let contested = 0;

  for (const pod of pods) {
    const own = unhealthyStateOf(pod) ?? (retired.size > 0 && retired.has(pod.uid) ? "Terminating" : undefined);
    const secondsLeft = own ? 0 : (population.secondsLeft?.(pod) ?? 0);
    const state = secondsLeft > 0 ? "NewlyReady" : own;
    const reservations = reservationsOf(pod);
    if (state === undefined && reservations.length === 0) continue;
    down.add(pod.uid);
    if (state === undefined && reservations.every(({ id }) => reserved.unsettled.has(id))) contested++;
    const going = reservations.every(({ restart }) => restart) ? "Restarting" : "Reserved";
    if (reservations.length > 0) leaving.push({ name: pod.name, state: pod.terminating ? "Terminating" : going });
    else if (state) unhealthy.push({ name: pod.name, state, ...(secondsLeft > 0 && { secondsLeft }) });
  }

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
