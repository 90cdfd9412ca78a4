import {
  type Counts,
  type DomainCounts,
  LISTED_PODS,
  LISTED_RIVALS,
  listedDomains,
  type Query,
  UNKNOWN_DOMAIN,
  type UnhealthyPod,
} from "../budget/counts.js";
import { groupOf, nameOfGroup } from "../budget/group.js";
import type { Recreated, Subject } from "../budget/judge.js";
import type { Pod } from "../budget/pod.js";
import { type Labels, matches } from "../budget/selector.js";
import { byName } from "../budget/text.js";
import { RefusalError } from "../budget/verdict.js";
import type { Place, Whole } from "./places.js";

export const MAX_LISTED_GROUPS = 5_000;

export interface Counted
  extends Pick<Counts, "ageMs" | "sizeError" | "domainError" | "freeze" | "closedUntil">,
    Pick<Query, "action" | "topologyKey"> {
  readonly places: readonly Place[];
  /** `spec.expectedPods`, which takes the place of the members. */
  readonly declared: number | undefined;
}

function recreatedOf(whole: Whole | undefined): Recreated | undefined {
  const { owner, scale } = whole?.workload ?? {};
  return owner?.recreates && scale !== undefined ? { kind: owner.kind, name: owner.name, scale } : undefined;
}

const sizeOf = (places: readonly Place[]): number => places.reduce((sum, { size }) => sum + size, 0);

/** Nothing says which of an owner's places are beyond its scale, so a selection gets its share of them, rounded up. */
function surplusOf(whole: Whole | undefined, places: readonly Place[]): number {
  if (whole?.limit === undefined || whole.occupancy.total <= whole.limit) return 0;
  const size = sizeOf(places);
  const withinScale = Math.floor((size * whole.limit) / whole.occupancy.total);
  return size - Math.max(withinScale, Math.min(size, whole.limit, 1));
}

function totalSurplusOf(places: readonly Place[]): number {
  return [...Map.groupBy(places, ({ whole }) => whole)].reduce((sum, [whole, own]) => sum + surplusOf(whole, own), 0);
}

function domainsOf(places: readonly Place[]): DomainCounts[] {
  const byDomain = [...Map.groupBy(places, ({ domain }) => domain || UNKNOWN_DOMAIN)];
  return listedDomains(
    byDomain
      .map(([name, own]) => ({
        name,
        expected: sizeOf(own),
        healthy: own.filter(({ isHealthy }) => isHealthy).length,
        surplus: totalSurplusOf(own),
        contested: own.filter(({ contestedBy, size }) => contestedBy && size > 0).length,
      }))
      .filter(({ expected }) => expected > 0),
  );
}

/** How many of the places have a pod whose owner has been deleted. */
function heldIn(whole: Whole | undefined, places: readonly Place[]): number {
  const orphans = new Set(whole?.workload.orphans);
  return orphans.size > 0 ? places.filter(({ pod }) => pod && !pod.terminating && orphans.has(pod)).length : 0;
}

function troublesOf(places: readonly Place[]): UnhealthyPod[] {
  const rank = ({ isReserved, pod }: Place): number => (isReserved ? 0 : pod ? 2 : 1);
  const troubled = places.flatMap((place) => (place.trouble ? { rank: rank(place), trouble: place.trouble } : []));
  troubled.sort((a, b) => a.rank - b.rank || byName(a.trouble, b.trouble));
  return troubled.slice(0, LISTED_PODS).map(({ trouble }) => trouble);
}

/** The places of one selector or group, added up. */
export class Tally {
  readonly counts: Counts;
  /** The owners with the Recreate strategy. */
  readonly recreated: readonly Recreated[];
  private readonly counted: Counted;
  private byUid: Map<string, Place> | undefined;

  constructor(counted: Counted) {
    const { places, declared, ageMs, sizeError, topologyKey, domainError, freeze, closedUntil } = counted;
    const byWorkload = [...Map.groupBy(places, ({ whole }) => whole)];
    const notHealthy = places.filter(({ isHealthy }) => !isHealthy);
    const healthy = places.length - notHealthy.length;
    const surplus = byWorkload.reduce((sum, [whole, own]) => sum + surplusOf(whole, own), 0);
    const contestedBy = notHealthy.flatMap((place) => place.contestedBy ?? []);
    this.counted = counted;
    this.recreated = byWorkload.flatMap(([whole]) => recreatedOf(whole) ?? []).sort(byName);
    this.counts = {
      expected: declared === undefined ? sizeOf(places) : Math.max(declared, healthy),
      surplus: declared === undefined ? surplus : Math.max(0, healthy - declared),
      healthy,
      contested: contestedBy.length,
      contestedBy: contestedBy.slice(0, LISTED_RIVALS),
      leaving: notHealthy.filter(({ isReserved }) => isReserved).length,
      sizeError,
      isDeclared: declared !== undefined,
      knowsShapes: true,
      knowsFleetShapes: true,
      domains: topologyKey && !domainError ? domainsOf(places) : undefined,
      domainError,
      held: byWorkload.reduce((sum, [whole, own]) => sum + heldIn(whole, own), 0),
      freeze,
      closedUntil,
      ageMs,
      unhealthy: troublesOf(notHealthy),
    };
  }

  /** How this count saw the pod, once the pods in `gone` have been let go. */
  subject(pod: Pod, gone: readonly Pod[] = []): Subject {
    const place = this.placeOf(pod);
    const whole = place?.whole;
    const healthy = place?.isHealthy === true && !gone.some(({ uid }) => uid === pod.uid);
    const isSurplus = this.spareFor(pod, gone) > 0;
    const isOwnerWhole = whole?.limit !== undefined && whole.healthy >= whole.limit && gone.length === 0;
    const isSuperfluous = isSurplus && !pod.ready && !place?.isHealthy && isOwnerWhole;
    return {
      healthy,
      isSurplus,
      isSuperfluous,
      isUnready: !pod.ready,
      domain: place?.domain,
      recreated: recreatedOf(whole),
    };
  }

  /** How many of these pods, at the least, could go and take their places with them. */
  spareAmong(pods: readonly Pod[], gone: readonly Pod[] = []): number {
    return pods.length > 0 ? Math.max(0, Math.min(...pods.map((pod) => this.spareFor(pod, gone)))) : 0;
  }

  private spareFor(pod: Pod, gone: readonly Pod[] = []): number {
    const { declared, action } = this.counted;
    const place = this.placeOf(pod);
    if (action === "restart" || !place?.size) return 0;
    if (declared !== undefined) return place.isHealthy ? (this.counts.surplus ?? 0) - gone.length : 0;
    // Where the pods differ, only their owner knows which are the surplus, and it removes those with a delete.
    if (!place.whole || (action === "eviction" && place.whole.mixedPools.has(place.pool))) return 0;
    return (
      place.whole.occupancy.surplusIn(place.pool, place.whole.limit) -
      gone.filter((other) => this.placeOf(other)?.whole === place.whole).length
    );
  }

  private placeOf({ uid }: Pod): Place | undefined {
    if (!this.byUid) {
      this.byUid = new Map();
      for (const place of this.counted.places) if (place.pod) this.byUid.set(place.pod.uid, place);
    }
    return this.byUid.get(uid);
  }
}

/** Sorts places into a budget's groups. It is for display: a verdict needs only its own group. */
export function byGroup({ selector, groupBy = [] }: Query, places: readonly Place[]): [Labels, Place[]][] {
  const groups = new Map<string, [Labels, Place[]]>();
  for (const place of places) {
    for (const labels of place.labels.filter((each) => matches(selector, each))) {
      const group = groupOf(selector, groupBy, labels);
      const entry = groups.get(nameOfGroup(group)) ?? [group.labels, []];
      if (entry[1].at(-1) !== place) entry[1].push(place);
      groups.set(nameOfGroup(group), entry);
    }
  }
  if (groups.size <= MAX_LISTED_GROUPS) return [...groups.values()];
  throw new RefusalError(
    "Overloaded",
    `a status covers at most ${MAX_LISTED_GROUPS} groups. Verdicts have no such limit`,
  );
}
