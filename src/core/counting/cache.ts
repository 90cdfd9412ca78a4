import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { NextSlice } from "../../support/time/slices.js";
import type { Budget } from "../budget/budget.js";
import type { Query } from "../budget/counts.js";
import { nativeRefusal } from "../budget/native.js";
import { isSamePod, type OwnerRef, type Pod } from "../budget/pod.js";
import type { Reservations } from "../budget/reservation.js";
import type { Verdict } from "../budget/verdict.js";
import type { LiveReads } from "../cache/live.js";
import { createMirrors, type Mirrors } from "../cache/mirrors.js";
import { NodeCache, type NodeSource } from "../cache/nodes.js";
import { Cleanup, isBudgeted } from "./cleanup.js";
import { Counter, optionally, type Selection } from "./counter.js";
import { Departures } from "./deleted-owners.js";
import { Absences } from "./forgetting.js";
import { COUNTED_KINDS, InputTracker } from "./inputs.js";
import {
  findSharing,
  type OtherNamespaces,
  type ReadReservations,
  type Sharing,
  selectInOtherNamespaces,
} from "./namespaces.js";
import { createOwnerFinder } from "./owner-finder.js";
import { RecentSelections } from "./recent-selections.js";
import { Recorder } from "./recorder.js";
import { type RecordStorage, Records } from "./records.js";

/** This cluster as the guard sees it: from memory while that is proven current, and live otherwise. */
export interface Cache {
  readonly mirrors: Mirrors;
  readonly live: LiveReads;
  readonly nodes: Pick<NodeCache, "isLeaving">;
  /** The age of the oldest mirror that counts rest on. */
  age(): number;
  /** The kinds whose mirrors no verdict may use, and why not. */
  unproven(): { readonly kind: string; readonly cause: "NoProof" | "WatchFailing" }[];
  budgets(namespace: string, deadline: Deadline): Promise<readonly Budget[]>;
  /** `subjects` were read more recently than the cache, which may not even have them. */
  select(query: Query, reservations: Reservations, subjects: readonly Pod[], deadline: Deadline): Promise<Selection>;
  /** The same, and possibly a moment behind. No verdict may rest on it. */
  selectForDisplay(
    query: Query,
    reservations: Reservations,
    deadline: Deadline,
    nextSlice?: NextSlice,
  ): Promise<Selection>;
  /** While its inputs stay the same, so does a selection for display. */
  readonly displayInputs: InputTracker;
  sharingForDisplay(query: Query, deadline: Deadline): Promise<Sharing>;
  /** Like `select`, in those of the query's other namespaces that consent. */
  selectElsewhere<V extends Reservations>(
    query: Query,
    read: ReadReservations<V>,
    deadline: Deadline,
  ): Promise<OtherNamespaces<V>>;
  /** Ends or holds the members of an owner that is known to be gone, although we may not read it. */
  abandon(query: Query, ref: OwnerRef): void;
  /** Whether the pod's owner is certain to be gone, or to be taking its pods with it. It never rejects. */
  hasLostOwner(pod: Pod, deadline: Deadline): Promise<boolean>;
  isBeingDeleted(namespace: string, deadline: Deadline): Promise<boolean>;
  nativeRefusal(pod: Pod, deadline: Deadline): Promise<Verdict | undefined>;
  /** Deletes the records of members that nobody needs, until the signal aborts. */
  cleanUp(signal: AbortSignal): Promise<void>;
}

export interface CacheOptions {
  readonly live: LiveReads;
  readonly memberships: RecordStorage;
  readonly nodes: NodeSource;
  readonly clock: Clock;
  readonly onError: (message: string) => void;
}

export function createCache({ live, memberships, nodes, clock, onError }: CacheOptions): Cache {
  const mirrors = createMirrors(clock);
  const counted = { ...mirrors, Lease: memberships.mirror };
  const searchOwners = createOwnerFinder(mirrors, live, clock);
  const departures = new Departures(clock);
  const shared = {
    ...{ live, clock, onError, departures },
    records: new Records(memberships, clock),
    absences: new Absences(clock),
    nodes: new NodeCache(nodes, clock),
  };
  const recorder = new Recorder({ ...shared, searchOwners, isBudgeted: (record) => isBudgeted(mirrors, record) });
  const cleanup = new Cleanup({ ...memberships, mirrors, searchOwners, departures, clock, onError });
  const age = (): number => Math.max(...COUNTED_KINDS.map((kind) => counted[kind].age()));
  const forVerdicts = { ...shared, recorder, cleanup, mirrors: counted, searchOwners };
  const counter = new RecentSelections({
    counter: new Counter(forVerdicts),
    inputs: new InputTracker(forVerdicts),
    pods: mirrors.Pod,
    cacheAge: age,
    clock,
  });
  // For display, a mirror with a working watch will do, so that statuses go on where nothing can be proven.
  const watched = Object.fromEntries(
    Object.entries(counted).map(([kind, mirror]) => [kind, { ...mirror, usable: mirror.isWatched }]),
  ) as unknown as typeof counted;
  const forDisplay = { ...forVerdicts, mirrors: watched, searchOwners: createOwnerFinder(watched, live, clock) };
  const displayCounter = new Counter(forDisplay);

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
    nodes: shared.nodes,
    cleanUp: (signal) => cleanup.run(signal),
    select: (query, reservations, subjects, deadline) =>
      counter.select(query, { reservations, subjects, forDisplay: false }, deadline),
    selectElsewhere: (query, read, deadline) =>
      selectInOtherNamespaces({ mirrors, live, counter }, query, read, deadline),
    selectForDisplay: (query, reservations, deadline, nextSlice) =>
      displayCounter.select(query, { reservations, subjects: [], forDisplay: true, nextSlice }, deadline),
    displayInputs: new InputTracker(forDisplay),
    sharingForDisplay: (query, deadline) => findSharing({ mirrors: watched, live }, query, deadline),
    abandon(query, ref) {
      if (query.holdsDeletedOwners) departures.noteGone(query.namespace, ref);
      else recorder.abandon(query, ref);
    },
    age,
    unproven: () =>
      COUNTED_KINDS.filter((kind) => !counted[kind].usable()).map((kind) => ({
        kind,
        cause: counted[kind].isWatched() ? "NoProof" : "WatchFailing",
      })),
    budgets: async (namespace, deadline) =>
      mirrors.XPodDisruptionBudget.usable()
        ? mirrors.XPodDisruptionBudget.list(namespace)
        : await live.budgets(namespace, deadline),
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
