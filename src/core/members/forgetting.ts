// When a member stops being expected although no scale says so: after the forgetting time, or by command.

import { reach } from "../../support/telemetry/rare-branches.js";
import { DEFAULT_FORGET_SECONDS } from "../model/budget.js";
import { nameOfOwner } from "../model/owner.js";
import { isFinished, isPresent, type Pod, standsAlone } from "../model/pod.js";
import type { CountQuery } from "../model/query.js";
import { idOfRequester, type Member, type OwnerRecord, type Requester } from "./records.js";
import { type Now, type OwnerState, recordsUnder, type Snapshot } from "./snapshot.js";
import type { Members, OwnedPods } from "./workload.js";

/** How a member is named in the command that forgets it. A later pod of the same name is another member. */
export function tokenOf({ name, uid }: Member): string {
  return `${name}.${uid.slice(0, 8)}`;
}

/** The members that only memory expects: the vacant ones that no scale wants, and those whose pods lack a label. */
export function forgettableIn({ pods, scale = 0 }: OwnedPods, members: Members): Member[] {
  return [...members.values()].filter(({ uid, ownLabels, pool }) => {
    const pod = pods.get(uid);
    if (pod && !isFinished(pod)) return ownLabels !== undefined && isPresent(pod) && pod.ready;
    return members.total > scale && members.unwanted(pool) > 0;
  });
}

export function longestForgettingMs(requesters: readonly Requester[]): number {
  const times = requesters.flatMap(({ forgetSeconds }) => forgetSeconds ?? []);
  return 1_000 * (times.length > 0 ? Math.max(...times) : DEFAULT_FORGET_SECONDS);
}

export interface Forgotten {
  /** What the requesting budget still expects. */
  readonly expected: readonly Member[];
  /** What is to be stored, since some budget still expects it. */
  readonly kept: readonly Member[];
  readonly nextInMs: number;
}

/** `absentMs` has the forgettable members, and for how long each has been so. */
export function forget(
  { pods }: OwnedPods,
  members: readonly Member[],
  absentMs: ReadonlyMap<Member, number>,
  query: CountQuery,
  requesters: readonly Requester[],
): Forgotten {
  if (absentMs.size === 0) {
    return { expected: members, kept: members, nextInMs: Number.POSITIVE_INFINITY };
  }
  // The Go original does not say how long it would wait.
  const enforced = requesters.filter(({ isIdle }) => !isIdle);
  const expectMs = query.forgetting ? 1_000 * query.forgetting.afterSeconds : longestForgettingMs(enforced);
  const keepMs = longestForgettingMs(requesters);
  const timesLeft = [...absentMs.values()].flatMap((ms) => [expectMs - ms, keepMs - ms]);
  const nextInMs = Math.min(...timesLeft.filter((ms) => ms > 0));

  const requester = idOfRequester(query);
  const isNamed = (member: Member): boolean => query.forgetting?.members.includes(tokenOf(member)) ?? false;
  const hasLasted = (member: Member, ms: number): boolean => (absentMs.get(member) ?? 0) >= ms;
  const isExpired = (member: Member): boolean =>
    isNamed(member) || hasLasted(member, expectMs) || member.forgottenBy?.includes(requester) === true;
  const expired = new Set([...absentMs.keys()].filter(isExpired));
  if (expired.size === 0) return { expected: members, kept: members, nextInMs };

  reach("a member is forgotten");
  const released = (member: Member): Member[] => {
    const pod = pods.get(member.uid);
    return pod && isPresent(pod)
      ? [{ ...member, labels: pod.labels, ownLabels: undefined, forgottenBy: undefined }]
      : [];
  };
  const stored = (member: Member): Member[] => {
    if (isNamed(member) || hasLasted(member, keepMs)) return released(member);
    return [{ ...member, forgottenBy: [...new Set(member.forgottenBy).add(requester)] }];
  };
  return {
    expected: members.flatMap((member) => (expired.has(member) ? released(member) : member)),
    kept: query.isEnforced ? members.flatMap((member) => (expired.has(member) ? stored(member) : member)) : members,
    nextInMs,
  };
}

/** Under `deletedOwnerPolicy: Hold`: how much longer the members of an owner that has gone are retained. */
export function retainedForMs({ goneSince }: Pick<OwnerState, "goneSince">, query: CountQuery, now: Now): number {
  if (goneSince === undefined) return Number.POSITIVE_INFINITY;
  return goneSince + 1_000 * (query.forgetting?.afterSeconds ?? DEFAULT_FORGET_SECONDS) - now.monotonic;
}

/** The pods that a deleted owner has left running, and that have no owner now. */
function orphansAmong(pods: readonly Pod[], records: readonly OwnerRecord[]): OwnerState[] {
  const bare = new Map(pods.filter(standsAlone).map((pod) => [pod.uid, pod]));
  if (bare.size === 0) return [];
  return records.flatMap(({ ref, members }) => {
    const orphans = members.flatMap(({ uid }) => bare.get(uid) ?? []);
    return orphans.length > 0 ? { ref, owner: undefined, replicaSets: [], pods: orphans, orphans } : [];
  });
}

/** Joins the owners that have had one name. Of two that a cache shows under it, the larger counts. */
function joined(states: readonly OwnerState[]): OwnerState[] {
  const size = ({ owner }: OwnerState): number => (owner ? (owner.scale ?? 0) : -1);
  const [largest] = states.toSorted((a, b) => size(b) - size(a));
  if (!largest) return [];
  const error = states.find((state) => state.error)?.error;
  const orphans = states.flatMap((state) => state.orphans ?? []);
  if (largest.owner && orphans.length > 0) reach("a new owner takes over a deleted one's members");
  // The forgetting time runs from the last deletion.
  const deletions = largest.owner || error ? [] : states.flatMap((state) => state.goneSince ?? []);
  const goneSince = deletions.length > 0 ? Math.max(...deletions) : undefined;
  const pods = states.flatMap((state) => state.pods);
  return [{ ...largest, owner: error ? undefined : largest.owner, error, pods, orphans, goneSince }];
}

/** The owners that have members. One that is gone has none, unless the query retains them for its forgetting time. */
export function ownersWithMembers(snapshot: Snapshot, query: CountQuery, now: Now): OwnerState[] {
  if (!query.retainsDeletedOwners) {
    return snapshot.owners.filter(({ owner, error }) => owner || error);
  }
  const records = recordsUnder(query, snapshot.records).filter(({ isHeld }) => isHeld);
  const all = [...snapshot.owners, ...orphansAmong(snapshot.pods, records)];
  return [...Map.groupBy(all, ({ ref }) => nameOfOwner(ref)).values()].flatMap(joined).filter((state) => {
    if (state.goneSince === undefined) return true;
    const isRetained = retainedForMs(state, query, now) > 0;
    reach(isRetained ? "a deleted owner's members are retained" : "a deleted owner's members are released");
    return isRetained;
  });
}
