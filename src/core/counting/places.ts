import type { NextSlice } from "../../support/time/slices.js";
import type { Query, UnhealthyPod } from "../budget/counts.js";
import { keysOf, wholeSelector } from "../budget/group.js";
import { agreeOn } from "../budget/labels.js";
import { isFinished, type Pod, standsAlone, unhealthyStateOf } from "../budget/pod.js";
import { indexReservations, JOB_LABEL, type Reservation, type Reservations } from "../budget/reservation.js";
import { type Labels, labelValue, matches } from "../budget/selector.js";
import { type Domains, domainOfMember } from "./domains.js";
import { tokenOf } from "./forgetting.js";
import type { Member } from "./members.js";
import { followsTemplate, type Membership } from "./membership.js";
import { Occupancy } from "./occupancy.js";
import type { PodView } from "./pod-view.js";
import { labelsOfNextPod, mayBeDeleted, templatesOf, type Workload } from "./workloads.js";

/** One workload's places taken together, whatever the selector. */
export interface Whole extends Pick<Membership, "workload" | "limit"> {
  readonly occupancy: Occupancy;
  /** The pools that keep some of their members, and whose members differ in a label that the budget reads. */
  readonly mixedPools: ReadonlySet<string | undefined>;
  healthy: number;
}

/** What a selector or a group filters, and a count adds up. */
export interface Place {
  /** It counts wherever any of these match. There are several only if we cannot tell which pod is missing. */
  readonly labels: readonly Labels[];
  /** Zero for a pod that is on its way out and leaves no place. Several for places that no pod has held. */
  readonly size: number;
  readonly pod?: Pod;
  readonly isHealthy?: boolean;
  /** Why it is not healthy, where that has a name. */
  readonly trouble?: UnhealthyPod | undefined;
  readonly isReserved?: boolean;
  /** If only reservations that may yet be withdrawn keep it from being healthy: the lowest of their ids. */
  readonly contestedBy?: string | undefined;
  /** It would be healthy, and has been approved for a disruption that removes it. */
  readonly isGoing?: boolean;
  readonly whole?: Whole;
  readonly pool?: string | undefined;
  /** Set if the query asks for domains, and this one is known. */
  readonly domain?: string | undefined;
}

export interface PlacesOptions {
  readonly query: Query;
  readonly reserved: Reservations;
  /** How much longer a Ready pod must stay so before it is healthy. */
  readonly secondsLeft: (pod: Pod) => number;
  readonly view: PodView;
  readonly domains: Domains | undefined;
}

/** Turns members and pods into places, each with its health. */
export class Places {
  private readonly options: PlacesOptions;
  private readonly keys: readonly string[];
  private readonly reservationsOf: (pod: Pod) => readonly Reservation[];

  constructor(options: PlacesOptions) {
    this.options = options;
    this.keys = keysOf(options.query);
    this.reservationsOf = indexReservations(options.reserved.reservations);
  }

  async ofAll(memberships: readonly Membership[], nextSlice: NextSlice | undefined): Promise<Place[]> {
    const places = [this.ofBarePods(memberships)];
    for (const membership of memberships) {
      await nextSlice?.();
      places.push(this.ofWorkload(membership));
    }
    return places.flat();
  }

  /** A pod with no owner is its own place, which lasts until its reservation ends. */
  private ofBarePods(memberships: readonly Membership[]): Place[] {
    const { view, domains } = this.options;
    // Those that a deleted owner has left running may still be its members.
    const held = new Set(
      memberships.flatMap(({ workload, members }) => (workload.isHeld ? members.map(({ name }) => name) : [])),
    );
    const isHeld = ({ uid }: Pod): boolean =>
      memberships.some(({ workload }) => workload.isHeld && workload.pods.has(uid));
    const bare = view.listed.filter((pod) => standsAlone(pod) && !isFinished(pod) && !isHeld(pod));
    const places: Place[] = bare.map((pod) => ({
      ...this.ofPod(pod, pod.labels, undefined),
      domain: domains?.of(pod),
    }));
    const labelled = this.options.reserved.reservations.filter(({ labels }) => labels && !(JOB_LABEL in labels));
    const gone = new Map(labelled.map((reservation) => [reservation.uid, reservation]));
    if (gone.size > 0) for (const pod of view.listed) if (!isFinished(pod)) gone.delete(pod.uid);
    for (const { pod: name, labels = {} } of gone.values()) {
      const domain = domains && labelValue(labels, domains.key);
      if (!held.has(name)) places.push({ labels: [labels], size: 1, trouble: { name, state: "Gone" }, domain });
    }
    return places;
  }

  private ofWorkload(membership: Membership): Place[] {
    const { workload, limit } = membership;
    const { domains } = this.options;
    const members = membership.members.filter(({ isAbandoned }) => !isAbandoned);
    const occupancy = new Occupancy(workload.pools, members);
    const mixedPools = this.mixedPools(workload, occupancy.total > (limit ?? occupancy.total) ? members : []);
    const whole = { workload, limit, occupancy, mixedPools, healthy: 0 };
    const places = this.unheld(workload, members, whole);
    for (const member of members) {
      const { pool } = member;
      const place = this.ofMember(member, membership);
      const hasEnded = place.isGoing && occupancy.surplusIn(pool, limit) > 0;
      if (hasEnded) occupancy.remove(pool);
      if (place.isHealthy) whole.healthy++;
      const domain = domains && domainOfMember(member, domains.key, place.pod !== undefined);
      places.push({ ...place, size: hasEnded ? 0 : 1, whole, pool, domain });
      if (!hasEnded && this.hasLeft(member)) places.push({ ...this.leftBehind(member, membership), whole, domain });
    }
    return [...places, ...this.leaving(members, whole)];
  }

  /** Terminating pods that hold no place. They add to no number, and are still worth naming. */
  private leaving(members: readonly Member[], whole: Whole): Place[] {
    const terminating = [...whole.workload.pods.values()].filter((pod) => pod.terminating && !isFinished(pod));
    const held = new Set(terminating.length > 0 ? members.map(({ uid }) => uid) : []);
    return terminating
      .filter(({ uid }) => !held.has(uid))
      .map((pod) => ({ ...this.ofPod(pod, pod.labels, undefined), size: 0, whole }));
  }

  private mixedPools({ pools, scale }: Workload, members: readonly Member[]): Set<string | undefined> {
    const mixed = [...Map.groupBy(members, ({ pool }) => pool)].filter(([pool, own]) => {
      const wants = pool === undefined ? scale : pools.get(pool)?.wants;
      return wants && own.some(({ labels }) => !agreeOn(this.keys, labels, own[0]?.labels ?? {}));
    });
    return new Set(mixed.map(([pool]) => pool));
  }

  /** The places that the scale asks for and no pod has held. Where pods differ, they may be like any of them. */
  private unheld(workload: Workload, members: readonly Member[], whole: Whole): Place[] {
    const { occupancy } = whole;
    const inPools = [...workload.pools.keys()]
      .filter((pool) => occupancy.unheld(pool) > 0)
      .map((pool) => ({ labels: [labelsOfNextPod(workload, pool)], size: occupancy.unheld(pool), whole }));
    const size = (workload.scale ?? 0) - occupancy.total;
    const places = size > 0 ? [...inPools, { labels: templatesOf(workload), size, whole }] : inPools;
    if (places.length === 0 || followsTemplate(workload, members, this.keys)) return places;

    const labels = [...places.flatMap((place) => place.labels), ...members.map((member) => member.labels)];
    return [{ labels, size: places.reduce((sum, place) => sum + place.size, 0), whole }];
  }

  private ofMember(member: Member, { workload, forgettable }: Membership): Place {
    const { name } = member;
    const labels = member.ownLabels ?? member.labels;
    const pod = workload.pods.get(member.uid);
    if (pod && !isFinished(pod))
      return this.ofPod(pod, labels, mayBeDeleted(workload) ? { name, state: "OwnerUnknown" } : undefined);
    const token = forgettable.has(member) && { member: tokenOf(member) };
    return { labels: [labels], size: 1, trouble: { name, state: pod?.phase ?? "Missing", ...token } };
  }

  /** Whether the lack of a label takes the member's pod out of the budget, or out of its group. */
  private hasLeft({ labels, ownLabels }: Member): boolean {
    const { query } = this.options;
    if (!ownLabels) return false;
    return (
      !matches(wholeSelector(query), ownLabels) || !agreeOn(query.group?.keys ?? query.groupBy ?? [], labels, ownLabels)
    );
  }

  private leftBehind(member: Member, membership: Membership): Place {
    const { pod, trouble } = this.ofMember(member, membership);
    const token = membership.forgettable.has(member) && { member: tokenOf(member) };
    const cause = pod?.ready && !pod.terminating ? { name: member.name, state: "Unlabelled", ...token } : trouble;
    return { labels: [member.labels], size: 1, trouble: cause };
  }

  private ofPod(pod: Pod, labels: Labels, doubt: UnhealthyPod | undefined): Place {
    const trouble = this.troubleOf(pod) ?? doubt;
    const reservations = this.reservationsOf(pod);
    if (reservations.length === 0) return { labels: [labels], size: 1, pod, isHealthy: !trouble, trouble };

    const ids = reservations.map(({ id }) => id).sort();
    const stays = reservations.every(({ restart }) => restart);
    const state = pod.terminating ? "Terminating" : stays ? "Restarting" : "Reserved";
    return {
      labels: [labels],
      size: 1,
      pod,
      trouble: { name: pod.name, state },
      isReserved: true,
      contestedBy: !trouble && ids.every((id) => this.options.reserved.unsettled.has(id)) ? ids[0] : undefined,
      isGoing: !trouble && reservations.some(({ uid, restart }) => uid && !restart),
    };
  }

  private troubleOf(pod: Pod): UnhealthyPod | undefined {
    const state = unhealthyStateOf(pod) ?? (this.options.view.unconfirmed?.includes(pod) ? "NotReady" : undefined);
    if (state) return { name: pod.name, state };
    const secondsLeft = this.options.secondsLeft(pod);
    return secondsLeft > 0 ? { name: pod.name, state: "NewlyReady", secondsLeft } : undefined;
  }
}
