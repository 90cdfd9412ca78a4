import type { Clock } from "../../support/time/clock.js";
import { DEFAULT_FORGET_SECONDS, type Forgetting } from "../budget/budget.js";
import { isFinished } from "../budget/pod.js";
import { KindNotServed, keyOfOwner } from "../cache/owner.js";
import { isMissing, type Member, type RememberedOwner, tokenOf, withoutMembers } from "./membership.js";
import type { OwnedPods, Workloads } from "./workloads.js";

/** Peers repeat their wishes every few seconds, so one that is older than this is no longer meant. */
const WISH_MS = 60_000;
const MAX_WISHES = 64;

/** Decides what one selector's record stops expecting. It times absences from when this replica first saw them. */
export interface Forgetter {
  /** Takes what a peer's budget says, since this cluster may have none of its own. */
  notePeerWish(wish: Forgetting): void;
  /** `own` is what this cluster's budgets say. */
  apply(owners: readonly RememberedOwner[], workloads: Workloads, own: readonly Forgetting[]): RememberedOwner[];
}

export interface ForgetterOptions {
  readonly clock: Clock;
  /** Counts an owner's Ready pods that the selector leaves out. */
  readonly unselectedOf: (workload: OwnedPods) => number;
  /** Whether the member was only passing through, and so is forgotten at once. */
  readonly hasMovedOn: (member: Member) => boolean;
}

export function createForgetter({ clock, unselectedOf, hasMovedOn }: ForgetterOptions): Forgetter {
  const wishes = new Map<string, Forgetting & { readonly at: number }>();
  let absentSince = new Map<string, number>();

  /** An owner that has lost its pods still counts. One whose pods all run under other labels has left this budget. */
  function hasMovedAway(workload: OwnedPods): boolean {
    const scale = workload.owner?.scale ?? 0;
    return workload.error instanceof KindNotServed || (scale > 0 && unselectedOf(workload) >= scale);
  }

  return {
    notePeerWish(wish) {
      if (wishes.size >= MAX_WISHES) wishes.clear();
      wishes.set(JSON.stringify(wish), { ...wish, at: clock.now() });
    },
    apply(owners, { owned }, own) {
      const ofPeers = [...wishes.values()].filter(({ at }) => clock.now() - at < WISH_MS);
      const times = (own.length > 0 ? own : ofPeers).map(({ afterSeconds }) => afterSeconds);
      const afterMs = 1_000 * (times.length > 0 ? Math.max(...times) : DEFAULT_FORGET_SECONDS);
      const named = new Set([...own, ...ofPeers].flatMap(({ members }) => members));
      const workloads = new Map(owned.map((workload) => [keyOfOwner(workload.ref), workload]));
      const earlier = absentSince;
      absentSince = new Map();
      const isLongAbsent = (uid: string): boolean => {
        const since = earlier.get(uid) ?? clock.now();
        absentSince.set(uid, since);
        return clock.now() - since >= afterMs;
      };
      return owners.flatMap((entry) => {
        const workload = workloads.get(keyOfOwner(entry.ref));
        if (!workload) return entry;
        if (workload.pods.every(isFinished) && isLongAbsent(entry.ref.uid) && hasMovedAway(workload)) return [];
        const pods = new Map(entry.members && workload.pods.map((pod) => [pod.uid, pod]));
        return withoutMembers(
          entry,
          workload.pods,
          (member) =>
            isMissing(pods.get(member.uid)) &&
            (isLongAbsent(member.uid) || named.has(tokenOf(member)) || hasMovedOn(member)),
        );
      });
    },
  };
}
