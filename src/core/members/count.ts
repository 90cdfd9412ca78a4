// Counts one namespace's pods under one selector. It is pure: the same arguments always give the same count.

import { messageOf } from "../../support/errors.js";
import { reach } from "../../support/telemetry/rare-branches.js";
import {
  type Counts,
  type DomainCounts,
  LISTED_PENDING,
  LISTED_PODS,
  listedDomains,
  UNKNOWN_DOMAIN,
  type UnhealthyPod,
} from "../model/counts.js";
import type { Recreated } from "../model/owner.js";
import { isJob, type Pod } from "../model/pod.js";
import { type CountQuery, freezeFor, localSpecFor } from "../model/query.js";
import type { Action, Reservations } from "../model/reservation.js";
import { matches } from "../model/selector.js";
import { byName } from "../model/text.js";
import { closedUntil } from "../model/windows.js";
import type { Subject } from "../rules/judge.js";
import { type Found, findWorkloads } from "./find-workloads.js";
import { retainedForMs } from "./forgetting.js";
import { type CountedMember, HealthCheck, sizeOf } from "./health.js";
import type { Now, Snapshot } from "./snapshot.js";
import { isUnreadable, type Workload } from "./workload.js";

export interface Count extends Found {
  readonly query: CountQuery;
  readonly snapshot: Snapshot;
  /** Those under the query's selector. */
  readonly members: readonly CountedMember[];
  readonly counts: Counts;
  /** `spec.expectedPods`, which takes the place of the members. */
  readonly declared: number | undefined;
  /** How soon the count may differ although nothing has changed. */
  readonly recountInMs: number;
  /** How this count saw the pod, once the pods in `gone` have been let go. */
  subject(target: Target, gone?: readonly Pod[]): Subject;
  /** How many of these pods, at the least, could go as a surplus. */
  spareAmong(targets: readonly Target[], gone?: readonly Pod[]): number;
}

/** A pod, and what is to happen to it. */
export interface Target {
  readonly pod: Pod;
  readonly action: Action;
}

/** Nothing says which of an owner's members are beyond its scale, so a selector gets its share of them, rounded up. */
function surplusOf(members: readonly CountedMember[]): number {
  let surplus = 0;
  const withSurplus = members.filter(({ workload }) => workload && workload.members.surplus() > 0);
  for (const [workload, own] of Map.groupBy(withSurplus, (member) => member.workload)) {
    const [size, { limit = 0, total = 1 }] = [sizeOf(own), workload?.members ?? {}];
    surplus += size - Math.max(Math.floor((size * limit) / total), Math.min(size, limit, 1));
  }
  return surplus;
}

function domainsOf(members: readonly CountedMember[]): DomainCounts[] {
  const domains = [...Map.groupBy(members, ({ domain }) => domain || UNKNOWN_DOMAIN)].map(([name, own]) => ({
    name,
    expected: sizeOf(own),
    healthy: own.filter(({ health }) => health.isHealthy).length,
    surplus: surplusOf(own),
    pendingApproval: own.filter(({ health, size }) => health.pendingId && size > 0).length,
  }));
  return listedDomains(domains.filter(({ expected }) => expected > 0));
}

function troublesOf(members: readonly CountedMember[]): UnhealthyPod[] {
  const troubled = members.flatMap(({ health: { trouble, isReserved }, pod }) =>
    trouble ? { trouble, rank: isReserved ? 0 : pod ? 2 : 1 } : [],
  );
  troubled.sort((a, b) => a.rank - b.rank || byName(a.trouble, b.trouble));
  return troubled.slice(0, LISTED_PODS).map(({ trouble }) => trouble);
}

/** How many of the members have a pod whose owner has been deleted. */
function retainedAmong(members: readonly CountedMember[], workloads: readonly Workload[]): number {
  const orphans = new Set(workloads.flatMap((workload) => workload.orphans ?? []));
  return orphans.size > 0 ? members.filter(({ pod }) => pod && !pod.terminating && orphans.has(pod)).length : 0;
}

/** Adds up all of a count's members, or those of one of its groups. */
export function addUp(
  members: readonly CountedMember[],
  { query, snapshot, workloads, declared }: Pick<Count, "query" | "snapshot" | "workloads" | "declared">,
): Omit<Counts, "ageMs"> {
  const notHealthy = members.filter(({ health }) => !health.isHealthy);
  const healthy = members.length - notHealthy.length;
  const pendingIds = notHealthy.flatMap(({ health }) => health.pendingId ?? []);
  return {
    expected: declared === undefined ? sizeOf(members) : Math.max(declared, healthy),
    surplus: declared === undefined ? surplusOf(members) : Math.max(0, healthy - declared),
    healthy,
    pendingApproval: pendingIds.length,
    pendingIds: pendingIds.slice(0, LISTED_PENDING),
    leaving: notHealthy.filter(({ health }) => health.isReserved).length,
    isDeclared: declared !== undefined,
    knowsFeatures: true,
    domains: query.topologyKey && !snapshot.nodesError ? domainsOf(members) : undefined,
    domainError: snapshot.nodesError,
    retained: query.retainsDeletedOwners ? retainedAmong(members, workloads) : 0,
    unhealthy: troublesOf(notHealthy),
  };
}

export function recreatedOf({ owner, scale }: Partial<Workload> = {}): Recreated | undefined {
  return owner?.recreates && scale !== undefined ? { kind: owner.kind, name: owner.name, scale } : undefined;
}

/** Says how a count saw each of the pods that are to be judged. */
class Subjects {
  private byUid: Map<string, CountedMember> | undefined;

  /** `all` also has the members that the selector leaves out. */
  constructor(
    private readonly count: Pick<Count, "members" | "counts" | "declared">,
    private readonly all: readonly CountedMember[],
  ) {}

  of(target: Target, gone: readonly Pod[]): Subject {
    const { pod } = target;
    const member = this.memberOf(pod);
    const isHealthy = member?.health.isHealthy === true;
    const isSurplus = this.spareFor(target, gone) > 0;
    return {
      healthy: isHealthy && !gone.some(({ uid }) => uid === pod.uid),
      isSurplus,
      wasSurplus: this.wasSurplus(target),
      isSuperfluous: isSurplus && !pod.ready && !isHealthy && gone.length === 0 && this.hasFullScale(member?.workload),
      isUnready: !pod.ready,
      domain: member?.domain,
      recreated: recreatedOf(member?.workload),
    };
  }

  /** How many pods like this one could go and end their members. */
  spareFor(target: Target, gone: readonly Pod[]): number {
    const { counts, declared } = this.count;
    const member = this.removableMemberOf(target);
    if (!member?.size) return 0;
    if (declared !== undefined) {
      return member.health.isHealthy ? (counts.surplus ?? 0) - gone.length : 0;
    }
    const siblingsGone = gone.filter((other) => this.memberOf(other)?.workload === member.workload);
    return member.workload ? member.workload.members.surplusIn(member.pool) - siblingsGone.length : 0;
  }

  /** Kubernetes reviews a forced delete twice, and the second review finds the first one's reservation. */
  private wasSurplus(target: Target): boolean {
    const { counts, declared } = this.count;
    const member = this.removableMemberOf(target);
    if (!member?.health.isGoing) return false;
    return declared === undefined ? member.size === 0 : counts.healthy >= declared;
  }

  /** Where the pods differ, only their owner knows which are the surplus, and it removes those with a delete. */
  private removableMemberOf({ pod, action }: Target): CountedMember | undefined {
    const member = this.memberOf(pod);
    const isLeftToOwner = action === "eviction" && member?.isAmongUnlike && this.count.declared === undefined;
    return action === "restart" || isLeftToOwner ? undefined : member;
  }

  private hasFullScale(workload: Workload | undefined): boolean {
    const healthy = this.all.filter((member) => member.workload === workload && member.health.isHealthy);
    return healthy.length >= (workload?.members.limit ?? Number.POSITIVE_INFINITY);
  }

  private memberOf({ uid }: Pod): CountedMember | undefined {
    if (!this.byUid) {
      this.byUid = new Map();
      for (const member of this.count.members) {
        if (member.pod) this.byUid.set(member.pod.uid, member);
      }
    }
    return this.byUid.get(uid);
  }
}

/** A status, and the Go original, do not say which pod is judged. They get a Job's pods only if there are no others. */
function selected({ selector, judgesJob }: CountQuery, all: readonly CountedMember[]): CountedMember[] {
  const members = all.filter(({ labels }) => labels.some((each) => matches(selector, each)));
  if (judgesJob !== undefined) return members;
  const others = members.filter(({ workload }) => !workload || !isJob(workload.ref));
  return others.length > 0 ? others : members;
}

/** An owner that has no member under the selector matters only if it may have some that we cannot see. */
function ownerError(workloads: readonly Workload[], members: readonly CountedMember[]): unknown {
  const matters = (workload: Workload): boolean =>
    (isUnreadable(workload) && !isJob(workload.ref)) || members.some((member) => member.workload === workload);
  return workloads.find((workload) => workload.error !== undefined && matters(workload))?.error;
}

function timeUntilChange({ health }: CountedMember): number {
  if (health.pendingId) return 0;
  return 1_000 * (health.trouble?.secondsLeft ?? Number.POSITIVE_INFINITY);
}

/** With `error` set, the expected number is only a lower bound. */
export function count(snapshot: Snapshot, reservations: Reservations, query: CountQuery, now: Now): Count {
  const { declared, minReadySeconds } = localSpecFor(query, snapshot.budgets);
  if (declared !== undefined) reach("a size is declared");
  const found = findWorkloads(snapshot, query, now);
  const { workloads } = found;

  const readyBy = minReadySeconds > 0 ? now.monotonic - 1_000 * minReadySeconds : undefined;
  const check = new HealthCheck(snapshot, reservations, query, readyBy);
  const all = check.ofBarePods(workloads);
  for (const workload of workloads) {
    for (const member of check.ofWorkload(workload)) all.push(member);
  }
  const members = selected(query, all);

  const error = found.error ?? ownerError(workloads, members);
  const counts = {
    ...addUp(members, { query, snapshot, workloads, declared }),
    sizeError: error === undefined || declared !== undefined ? undefined : messageOf(error),
    freeze: freezeFor(query, snapshot.budgets, now.wallTime),
    closedUntil: closedUntil(query.windows, now.wallTime),
    ageMs: now.monotonic - snapshot.asOf,
  };

  let recountInMs = counts.freeze?.leftMs ?? Number.POSITIVE_INFINITY;
  // A window opens and closes on the minute.
  if (query.windows.length > 0) recountInMs = Math.min(recountInMs, 60_000 - (now.wallTime % 60_000));
  for (const each of workloads) {
    recountInMs = Math.min(recountInMs, each.forgetsInMs, retainedForMs(each, query, now));
  }
  for (const member of all) recountInMs = Math.min(recountInMs, timeUntilChange(member));

  const subjects = new Subjects({ members, counts, declared }, all);
  return {
    ...found,
    query,
    snapshot,
    members,
    counts,
    declared,
    error,
    recountInMs,
    subject: (target, gone = []) => subjects.of(target, gone),
    spareAmong: (targets, gone = []) =>
      targets.length > 0 ? Math.max(0, Math.min(...targets.map((target) => subjects.spareFor(target, gone)))) : 0,
  };
}
