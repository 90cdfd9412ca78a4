import type { Clock } from "../../support/time/clock.js";
import { DEFAULT_FORGET_SECONDS } from "../budget/budget.js";
import type { Query } from "../budget/counts.js";
import { isFinished } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import { isPresent, type Member } from "./members.js";
import { Occupancy } from "./occupancy.js";
import { type Asker, idOfAsker } from "./records.js";
import type { Workload } from "./workloads.js";

const MAX_TIMED_WORKLOADS = 50_000;

/** How a member is named in the command that forgets it. A later pod of the same name is another member. */
export function tokenOf({ name, uid }: Member): string {
  return `${name}.${uid.slice(0, 8)}`;
}

/** Times each absence from when this replica first saw it, so a restart only makes a member last longer. */
export class Absences {
  private readonly clock: Clock;
  private readonly since = new Map<string, Map<string, number>>();

  constructor(clock: Clock) {
    this.clock = clock;
  }

  ms(recordName: string, { uid }: Member): number {
    const now = this.clock.now();
    return now - (this.since.get(recordName)?.get(uid) ?? now);
  }

  note(recordName: string, absent: readonly Member[]): void {
    const earlier = this.since.get(recordName);
    if (this.since.size > MAX_TIMED_WORKLOADS) this.since.clear();
    if (absent.length === 0) this.since.delete(recordName);
    else this.since.set(recordName, new Map(absent.map(({ uid }) => [uid, earlier?.get(uid) ?? this.clock.now()])));
  }
}

/** The members that only our memory asks for: the vacant ones that no scale wants, and those whose pods lack a label. */
export function forgettable(workload: Workload, members: readonly Member[]): Member[] {
  let occupancy: Occupancy | undefined;
  return members.filter(({ uid, ownLabels, pool }) => {
    const pod = workload.pods.get(uid);
    if (pod && !isFinished(pod)) return ownLabels !== undefined && isPresent(pod) && pod.ready;
    occupancy ??= new Occupancy(workload.pools, members);
    return occupancy.total > (workload.scale ?? 0) && occupancy.unwanted(pool) > 0;
  });
}

export function longestForgetting(askers: readonly Asker[]): number {
  const times = askers.flatMap(({ forgetSeconds }) => forgetSeconds ?? []);
  return times.length > 0 ? Math.max(...times) : DEFAULT_FORGET_SECONDS;
}

export interface Forgotten {
  /** What the asker still expects. */
  readonly expected: readonly Member[];
  /** What is to be stored, since some budget still expects it. */
  readonly kept: readonly Member[];
}

/** `absent` has the forgettable members, and for how many seconds each has been so. */
export function forget(
  workload: Workload,
  members: readonly Member[],
  absent: ReadonlyMap<Member, number>,
  { query, askers }: { readonly query: Query; readonly askers: readonly Asker[] },
): Forgotten {
  // An older peer does not say how long it would wait.
  const afterSeconds = query.forgetting?.afterSeconds ?? longestForgetting(askers.filter(({ isIdle }) => !isIdle));
  const keepSeconds = longestForgetting(askers);
  const asker = idOfAsker(query);
  const isNamed = (member: Member): boolean => query.forgetting?.members.includes(tokenOf(member)) ?? false;
  const hasLasted = (member: Member, seconds: number): boolean => (absent.get(member) ?? 0) >= seconds;
  const isLapsed = (member: Member): boolean =>
    isNamed(member) || hasLasted(member, afterSeconds) || member.forgottenBy?.includes(asker) === true;
  const lapsed = new Set([...absent.keys()].filter(isLapsed));
  if (lapsed.size === 0) return { expected: members, kept: members };

  reach("a member is forgotten");
  const released = (member: Member): Member[] => {
    const pod = workload.pods.get(member.uid);
    return pod && isPresent(pod)
      ? [{ ...member, labels: pod.labels, ownLabels: undefined, forgottenBy: undefined }]
      : [];
  };
  const stored = (member: Member): Member[] => {
    if (isNamed(member) || hasLasted(member, keepSeconds)) return released(member);
    return [{ ...member, forgottenBy: [...new Set(member.forgottenBy).add(asker)] }];
  };
  return {
    expected: members.flatMap((member) => (lapsed.has(member) ? released(member) : member)),
    kept: query.isIdle ? members : members.flatMap((member) => (lapsed.has(member) ? stored(member) : member)),
  };
}
