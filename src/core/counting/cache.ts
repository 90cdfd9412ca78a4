import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { Budget } from "../budget/budget.js";
import type { Query } from "../budget/counts.js";
import { nativeRefusal } from "../budget/native.js";
import { isSamePod, type Pod, standsAlone } from "../budget/pod.js";
import type { Reservations } from "../budget/reservation.js";
import type { Labels, Scope } from "../budget/selector.js";
import { RefusalError, type Verdict } from "../budget/verdict.js";
import type { LiveReads } from "../cache/live.js";
import type { Mirror } from "../cache/mirror.js";
import { createMirrors, type Mirrors } from "../cache/mirrors.js";
import { OWNER_KINDS } from "../cache/owner.js";
import type { RecordStore } from "../cache/records.js";
import { cachedBudgetsFor, createCounter, optionally, unselectedOf } from "./counter.js";
import { hasFoundGroup, listGroups } from "./group-list.js";
import { searchWithin } from "./group-owners.js";
import { createMemberCleanup } from "./member-cleanup.js";
import { createMembers, type Members, type StoredMembership } from "./members.js";
import { type Membership, whatToRemember } from "./membership.js";
import { createOwnerFinder } from "./owner-finder.js";
import type { PodCount } from "./pod-count.js";
import { groupByOwner, type OwnedPods } from "./workloads.js";

/** This cluster as the guard sees it: from memory while that is proven current, and live otherwise. */
export interface Cache {
  readonly mirrors: Mirrors;
  readonly live: LiveReads;
  readonly members: Pick<Members, "forgetOwner" | "notePeerWish">;
  /** The age of the oldest mirror that counts rest on. */
  age(): number;
  /** The kinds whose mirrors no verdict may use, and why not. */
  unproven(): { readonly kind: string; readonly cause: "NoProof" | "WatchFailing" }[];
  budgets(namespace: string, deadline: Deadline): Promise<readonly Budget[]>;
  /** `subjects` were read more recently than the cache, which may not even have them. */
  count(query: Query, reservations: Reservations, subjects: readonly Pod[], deadline: Deadline): Promise<PodCount>;
  /** The same, and possibly a moment behind. No verdict may rest on it. */
  countForDisplay(query: Query, reservations: Reservations, deadline: Deadline): Promise<PodCount>;
  groups(scope: Scope, keys: readonly string[]): Labels[];
  /** Resolves once these pods would still be expected if they went. */
  remember(budget: Budget, pods: readonly Pod[], deadline: Deadline): Promise<void>;
  /** Whether the pod's owner is certain to be gone, or to be taking its pods with it. It never rejects. */
  hasLostOwner(pod: Pod, deadline: Deadline): Promise<boolean>;
  isBeingDeleted(namespace: string, deadline: Deadline): Promise<boolean>;
  nativeRefusal(pod: Pod, deadline: Deadline): Promise<Verdict | undefined>;
  /** Deletes the records of members that nobody needs, until the signal aborts. */
  cleanUp(signal: AbortSignal): Promise<void>;
}

export interface CacheOptions {
  readonly live: LiveReads;
  readonly memberships: { readonly store: RecordStore<Membership>; readonly mirror: Mirror<StoredMembership> };
  readonly clock: Clock;
  readonly onError: (message: string) => void;
}

const COUNTED_KINDS = ["Pod", "XPodDisruptionBudget", ...OWNER_KINDS, "Lease"] as const;
const NO_RESERVATIONS: Reservations = { reservations: [], unsettled: new Set() };

export function createCache({ live, memberships, clock, onError }: CacheOptions): Cache {
  const mirrors = createMirrors(clock);
  const searchOwners = createOwnerFinder(mirrors, live, clock);
  const budgetsFor = (query: Query): Budget[] => cachedBudgetsFor(mirrors, query);
  const records = { ...memberships, budgetsFor, clock, onError };
  const members = createMembers({
    ...records,
    live,
    searchOwners,
    hasFoundGroup: (query, member) => hasFoundGroup(mirrors, query, member),
    unselectedOf: (query, workload) => unselectedOf(mirrors, query, workload),
  });
  const count = createCounter({ mirrors, live, searchOwners, members, clock });
  // For display, a mirror with a working watch will do, so that statuses go on where nothing can be proven.
  const unproven = Object.fromEntries(
    Object.entries(mirrors).map(([kind, mirror]) => [kind, { ...mirror, usable: mirror.isWatched }]),
  ) as unknown as Mirrors;
  const countUnproven = createCounter({
    mirrors: unproven,
    live,
    searchOwners: createOwnerFinder(unproven, live, clock),
    members,
    clock,
  });
  const counted = { ...mirrors, Lease: memberships.mirror };
  const cleanup = createMemberCleanup({
    ...records,
    members,
    count: (query, deadline) =>
      count(query, { reservations: NO_RESERVATIONS, subjects: [], forDisplay: true }, deadline),
    areBudgetsKnown: mirrors.XPodDisruptionBudget.usable,
  });

  async function remember(budget: Budget, pods: readonly Pod[], deadline: Deadline): Promise<void> {
    const { owned } = await groupByOwner(
      pods.filter((pod) => !standsAlone(pod)),
      [],
      searchWithin(searchOwners(budget.namespace, deadline), budget),
    );
    const failed = owned.find(({ error }) => error !== undefined);
    if (failed) throw failed.error;
    const needed = owned.filter((workload) => whatToRemember(workload, budget.selector) !== "nothing");
    if (needed.length === 0) return;
    const { owners } = await members.recall(budget, [], deadline);
    const isStored = ({ ref, pods: own }: OwnedPods): boolean => {
      const entry = owners.find((other) => other.ref.uid === ref.uid);
      return entry !== undefined && own.every((pod) => entry.members?.some(({ uid }) => uid === pod.uid) ?? true);
    };
    if (!needed.every(isStored)) await members.save(budget, deadline);
  }

  /** An orphaned pod's owner goes only after the pod is free of it, so the owner is read first and the pod second. */
  async function hasLostOwner(pod: Pod, deadline: Deadline): Promise<boolean> {
    const { namespace, name, owner } = pod;
    if (!owner || (await searchOwners(namespace, deadline).resolve(owner))) return false;
    if (await searchOwners(namespace, deadline, true).resolve(owner)) return false;
    return isSamePod(await live.pod(namespace, name, deadline), pod);
  }

  return {
    mirrors,
    live,
    members,
    cleanUp: cleanup.run,
    count(query, reservations, subjects, deadline) {
      cleanup.noteAsked(query);
      return count(query, { reservations, subjects, forDisplay: false }, deadline);
    },
    countForDisplay(query, reservations, deadline) {
      cleanup.noteAsked(query);
      return (COUNTED_KINDS.every((kind) => counted[kind].usable()) ? count : countUnproven)(
        query,
        { reservations, subjects: [], forDisplay: true },
        deadline,
      );
    },
    groups(scope, keys) {
      if (!mirrors.Pod.isWatched())
        throw new RefusalError("StaleView", "the groups are not known while the pods cannot be watched");
      return listGroups(mirrors, memberships.mirror, scope, keys);
    },
    age: () => Math.max(...COUNTED_KINDS.map((kind) => counted[kind].age())),
    unproven: () =>
      COUNTED_KINDS.filter((kind) => !counted[kind].usable()).map((kind) => ({
        kind,
        cause: counted[kind].isWatched() ? "NoProof" : "WatchFailing",
      })),
    budgets: async (namespace, deadline) =>
      mirrors.XPodDisruptionBudget.usable()
        ? mirrors.XPodDisruptionBudget.list(namespace)
        : await live.budgets(namespace, deadline),
    async remember(budget, pods, deadline) {
      if (budget.expectedPods !== undefined) return;
      if (!budget.sizeOptional) return await remember(budget, pods, deadline);
      // This budget does not depend on the size, and the count that found the owner unreadable has said so.
      await optionally(clock, deadline, (time) => remember(budget, pods, time)).catch(() => undefined);
    },
    // A pod whose owner cannot be read is left to the count, which names the cause if the verdict needs the owner.
    hasLostOwner: (pod, deadline) => optionally(clock, deadline, (time) => hasLostOwner(pod, time)).catch(() => false),
    async isBeingDeleted(namespace, deadline) {
      if (mirrors.Namespace.usable() && !mirrors.Namespace.get("", namespace)?.deleting) return false;
      return (await live.namespace(namespace, deadline))?.deleting ?? false;
    },
    async nativeRefusal(pod, deadline) {
      const hints = mirrors.PodDisruptionBudget;
      if (hints.usable() && !nativeRefusal(hints.list(pod.namespace), pod)) return undefined;
      return nativeRefusal(await live.nativeBudgets(pod.namespace, deadline), pod);
    },
  };
}
