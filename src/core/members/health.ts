// Says of each member whether it is healthy, and if not, why not.

import { reach } from "../../support/telemetry/rare-branches.js";
import type { UnhealthyPod } from "../model/counts.js";
import { budgetSelector, groupKeysOf, keysOf } from "../model/group.js";
import { isFinished, type Pod, standsAlone, unhealthyStateOf } from "../model/pod.js";
import type { CountQuery } from "../model/query.js";
import { indexReservations, type Reservation, type Reservations } from "../model/reservation.js";
import { agreeOn, type Labels, labelValue, matches } from "../model/selector.js";
import { tokenOf } from "./forgetting.js";
import type { Member } from "./records.js";
import { domainOfPod, type Snapshot } from "./snapshot.js";
import { followsTemplate, labelsOfNextPod, mayBeDeleted, templatesOf, type Workload } from "./workload.js";

/** A member as a count sees it. A selector or a group filters these, and then they are added up. */
export interface CountedMember {
  /** It counts wherever any of these match. There are several only if we cannot tell which pod is missing. */
  readonly labels: readonly Labels[];
  /** Zero for a pod that is on its way out and will not be replaced. Several for members that no pod has filled. */
  readonly size: number;
  /** Undefined for a bare pod. */
  readonly workload?: Workload | undefined;
  readonly pool?: string | undefined;
  /** Its pool keeps only some of its members, and they differ in a label that the budget reads. */
  readonly isAmongUnlike?: boolean;
  /** Set if the query asks for domains, and this one is known. */
  readonly domain?: string | undefined;
  readonly pod?: Pod;
  readonly health: Health;
}

export interface Health {
  readonly isHealthy?: boolean;
  /** Why it is not healthy, where that has a name. */
  readonly trouble?: UnhealthyPod | undefined;
  readonly isReserved?: boolean;
  /** If only reservations that may yet be withdrawn keep it from being healthy: the lowest of their ids. */
  readonly pendingId?: string | undefined;
  /** It would be healthy, and is reserved for a disruption that removes it. */
  readonly isGoing?: boolean;
}

const HEALTHY: Health = { isHealthy: true };

/**
 * A member whose new pod is starting in another domain than the last is in neither. Counting it in the new one would
 * let that domain lose pods while the old one's loss has not been made up.
 */
function domainOfMember({ domains = {}, formerDomains = {} }: Member, key: string, pod?: Pod): string | undefined {
  const own = labelValue(domains, key);
  const former = labelValue(formerDomains, key);
  if (own && !pod) reach("a missing pod keeps its domain");
  return own && former && own !== former ? undefined : (own ?? former);
}

export class HealthCheck {
  private readonly keys: readonly string[];
  private readonly reservationsOf: (pod: Pod) => readonly Reservation[];

  /** A pod that turned Ready after `readyBy` is not healthy yet. It is undefined without `minReadySeconds`. */
  constructor(
    private readonly snapshot: Snapshot,
    private readonly reserved: Reservations,
    private readonly query: CountQuery,
    private readonly readyBy: number | undefined,
  ) {
    this.keys = keysOf(query);
    this.reservationsOf = indexReservations(reserved.reservations);
  }

  /** A pod with no owner is its own member, which lasts until its reservation ends. */
  ofBarePods(workloads: readonly Workload[]): CountedMember[] {
    const { snapshot, query } = this;
    // Those that a deleted owner has left running may still be its members.
    const retained = query.retainsDeletedOwners ? workloads : [];
    const counted = snapshot.pods
      .filter((pod) => standsAlone(pod) && !isFinished(pod) && !retained.some(({ pods }) => pods.has(pod.uid)))
      .map((pod): CountedMember => {
        const domain = domainOfPod(snapshot, query, pod);
        return { labels: [pod.labels], size: 1, pod, health: this.healthOf(pod), domain };
      });

    const gone = new Map(this.reserved.reservations.filter(({ labels }) => labels).map((each) => [each.uid, each]));
    if (gone.size > 0) {
      for (const pod of snapshot.pods) if (!isFinished(pod)) gone.delete(pod.uid);
    }
    for (const { pod: name, labels = {} } of gone.values()) {
      if (retained.some(({ members }) => members.values().some((member) => member.name === name))) {
        continue;
      }
      const domain = query.topologyKey && labelValue(labels, query.topologyKey);
      counted.push({ labels: [labels], size: 1, health: { trouble: { name, state: "Gone" } }, domain });
    }
    return counted;
  }

  /** It takes out of the workload the members that are abandoned, and each surplus that is reserved. */
  ofWorkload(workload: Workload): CountedMember[] {
    const { members, pods } = workload;
    for (const member of members.values()) {
      if (member.isAbandoned) members.remove(member);
    }
    const unlikePools = this.poolsWithUnlikeMembers(workload);
    const counted = this.unfilled(workload);
    // These add to no number, and are still worth naming.
    const leaving = [...pods.values()].filter((pod) => pod.terminating && !isFinished(pod) && !members.get(pod.uid));

    for (const member of members.values()) {
      const own = this.ofMember(member, workload, unlikePools.has(member.pool));
      counted.push(own);
      if (own.size === 0) members.remove(member);
      else if (this.hasLeft(member)) counted.push(this.leftBehind(member, own, workload));
    }
    for (const pod of leaving) {
      counted.push({ labels: [pod.labels], size: 0, workload, pod, health: this.healthOf(pod) });
    }
    return counted;
  }

  private ofMember(member: Member, workload: Workload, isAmongUnlike: boolean): CountedMember {
    const { topologyKey } = this.query;
    const { name, pool } = member;
    const found = workload.pods.get(member.uid);
    const pod = found && !isFinished(found) ? found : undefined;
    const health: Health = pod
      ? this.healthOf(pod, mayBeDeleted(workload) ? { name, state: "OwnerUnknown" } : undefined)
      : { trouble: troubleWith(member, found?.phase ?? "Missing", workload) };
    const size = health.isGoing && workload.members.surplusIn(pool) > 0 ? 0 : 1;
    const domain = topologyKey && domainOfMember(member, topologyKey, pod);
    return { labels: [member.ownLabels ?? member.labels], size, workload, pool, isAmongUnlike, domain, pod, health };
  }

  private poolsWithUnlikeMembers({ pools, scale, members }: Workload): Set<string | undefined> {
    if (members.surplus() <= 0) return new Set();
    const unlike = [...Map.groupBy(members.values(), ({ pool }) => pool)].filter(([pool, own]) => {
      const wants = pool === undefined ? scale : pools.get(pool)?.wants;
      return wants && own.some(({ labels }) => !agreeOn(this.keys, labels, own[0]?.labels ?? {}));
    });
    return new Set(unlike.map(([pool]) => pool));
  }

  /** The members that the scale asks for and no pod has filled. Where pods differ, they may be like any of them. */
  private unfilled(workload: Workload): CountedMember[] {
    const { members, pools, scale = 0 } = workload;
    const missing = (labels: readonly Labels[], size: number): CountedMember => ({
      labels,
      size,
      workload,
      health: {},
    });
    const unfilled: CountedMember[] = [];
    for (const pool of pools.keys()) {
      if (members.unfilled(pool) > 0) unfilled.push(missing([labelsOfNextPod(workload, pool)], members.unfilled(pool)));
    }
    if (scale > members.total) unfilled.push(missing(templatesOf(workload), scale - members.total));
    if (unfilled.length === 0 || followsTemplate(workload, [...members.values()], this.keys)) {
      return unfilled;
    }

    const labels = [...unfilled.flatMap((each) => each.labels), ...members.values().map((member) => member.labels)];
    return [missing(labels, sizeOf(unfilled))];
  }

  /** Whether the lack of a label takes the member's pod out of the budget, or out of its group. */
  private hasLeft({ labels, ownLabels }: Member): boolean {
    if (!ownLabels) return false;
    return !matches(budgetSelector(this.query), ownLabels) || !agreeOn(groupKeysOf(this.query), labels, ownLabels);
  }

  private leftBehind(member: Member, { pod, health, domain }: CountedMember, workload: Workload): CountedMember {
    const trouble = pod?.ready && !pod.terminating ? troubleWith(member, "Unlabelled", workload) : health.trouble;
    return { labels: [member.labels], size: 1, workload, domain, health: { trouble } };
  }

  private healthOf(pod: Pod, doubt?: UnhealthyPod): Health {
    const trouble = this.troubleOf(pod) ?? doubt;
    const reservations = this.reservationsOf(pod);
    if (reservations.length === 0) return trouble ? { trouble } : HEALTHY;

    const ids = reservations.map(({ id }) => id).sort();
    const stays = reservations.every(({ restart }) => restart);
    const state = pod.terminating ? "Terminating" : stays ? "Restarting" : "Reserved";
    return {
      trouble: { name: pod.name, state },
      isReserved: true,
      pendingId: !trouble && ids.every((id) => this.reserved.undecided.has(id)) ? ids[0] : undefined,
      isGoing: !trouble && reservations.some(({ uid, restart }) => uid && !restart),
    };
  }

  private troubleOf(pod: Pod): UnhealthyPod | undefined {
    const { snapshot, readyBy } = this;
    const state = unhealthyStateOf(pod) ?? (snapshot.unconfirmed.includes(pod) ? "NotReady" : undefined);
    if (state) return { name: pod.name, state };
    if (readyBy === undefined) return undefined;
    const secondsLeft = Math.ceil(((snapshot.readySince.get(pod.uid) ?? Number.POSITIVE_INFINITY) - readyBy) / 1_000);
    return secondsLeft > 0 ? { name: pod.name, state: "NewlyReady", secondsLeft } : undefined;
  }
}

function troubleWith(member: Member, state: string, { forgettable }: Workload): UnhealthyPod {
  return { name: member.name, state, ...(forgettable.has(member.uid) && { member: tokenOf(member) }) };
}

export function sizeOf(members: readonly CountedMember[]): number {
  return members.reduce((sum, { size }) => sum + size, 0);
}
