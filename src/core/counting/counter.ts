import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import type { Budget } from "../budget/budget.js";
import type { Query } from "../budget/counts.js";
import { describes, wholeSelector } from "../budget/group.js";
import { isFinished, type Pod } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import type { Reservations } from "../budget/reservation.js";
import { matches } from "../budget/selector.js";
import { messageOf } from "../budget/verdict.js";
import type { LiveReads } from "../cache/live.js";
import type { Mirrors } from "../cache/mirrors.js";
import { searchWithin } from "./group-owners.js";
import type { Members } from "./members.js";
import { reconcile } from "./membership.js";
import type { OwnerFinder } from "./owner-finder.js";
import { countPods, type PodCount, type Population } from "./pod-count.js";
import { groupByOwner, type OwnedPods } from "./workloads.js";

/** The most that a count waits for owners which its verdict does not need. */
const OPTIONAL_READ_MS = 500;

export interface CounterOptions {
  readonly mirrors: Mirrors;
  readonly live: Pick<LiveReads, "pods" | "budgets">;
  readonly searchOwners: OwnerFinder;
  readonly members: Pick<Members, "recall" | "review">;
  readonly clock: Clock;
}

export interface CountInput {
  readonly reservations: Reservations;
  /** Pods that were read more recently than the cache, which may not even have them. */
  readonly subjects: readonly Pod[];
  /** No verdict rests on this count, so it may trust the mirror of records even for a pod that has just gone. */
  readonly forDisplay: boolean;
}

interface Ownership extends Pick<Population, "workloads" | "templates" | "remembered" | "unselected"> {
  readonly asOf: number;
  readonly error?: unknown;
}

/** Runs reads that a verdict can do without, so that one which hangs leaves time for the rest. */
export function optionally<T>(clock: Clock, deadline: Deadline, work: (time: Deadline) => Promise<T>): Promise<T> {
  return within(clock, Math.min(OPTIONAL_READ_MS, deadline.remaining() / 3), deadline.signal, work);
}

/** Counts an owner's Ready pods that the selector leaves out. It is a hint, and no verdict rests on it. */
export function unselectedOf({ Pod: pods, ReplicaSet: sets }: Mirrors, query: Query, { ref }: OwnedPods): number {
  const [{ namespace }, selector] = [query, wholeSelector(query)];
  const uids = [ref, ...sets.withKey(namespace, ref.uid)].map(({ uid }) => uid);
  const all = uids.flatMap((uid) => pods.withKey(namespace, uid));
  return all.filter((pod) => pod.ready && !pod.terminating && !matches(selector, pod.labels)).length;
}

export function cachedBudgetsFor({ XPodDisruptionBudget: budgets }: Mirrors, query: Query): Budget[] {
  return budgets.withKey(query.namespace, wholeSelector(query).key).filter((budget) => describes(budget, query));
}

export function createCounter(
  options: CounterOptions,
): (query: Query, input: CountInput, deadline: Deadline) => Promise<PodCount> {
  const { mirrors, live, members, clock } = options;

  async function budgetsFor(query: Query, deadline: Deadline): Promise<readonly Budget[]> {
    if (mirrors.XPodDisruptionBudget.usable()) return cachedBudgetsFor(mirrors, query);
    return (await live.budgets(query.namespace, deadline)).filter((budget) => describes(budget, query));
  }

  async function podsOf(query: Query, subjects: readonly Pod[], deadline: Deadline): Promise<Pod[]> {
    if (!mirrors.Pod.usable()) reach("pods are counted live");
    const found = mirrors.Pod.usable()
      ? mirrors.Pod.select(query.namespace, query.selector)
      : await live.pods(query, deadline);
    // A subject only fills a gap, so that its owner is counted. It makes no room.
    const missing = new Map(subjects.map((pod) => [pod.uid, pod]));
    if (missing.size > 0) for (const pod of found) missing.delete(pod.uid);
    return missing.size > 0 ? [...found, ...[...missing.values()].map((pod) => ({ ...pod, ready: false }))] : found;
  }

  function departedOf({ namespace }: Query, { reservations }: Reservations): string[] {
    const isThere = (pod: Pod | undefined, uid: string): boolean => pod?.uid === uid && !isFinished(pod);
    return reservations
      .filter(
        ({ uid, pod, labels }) =>
          uid && !labels && !(mirrors.Pod.usable() && isThere(mirrors.Pod.get(namespace, pod), uid)),
      )
      .map(({ id }) => id);
  }

  function unselectedIn(query: Query, owned: readonly OwnedPods[]): number {
    return owned.reduce((sum, workload) => {
      const absent = (workload.owner?.scale ?? 0) - workload.pods.length;
      return absent > 0 ? sum + Math.min(absent, unselectedOf(mirrors, query, workload)) : sum;
    }, 0);
  }

  /** An owner or a record that cannot be read makes the size a lower bound, and `error` says so. */
  async function membersOf(
    query: Query,
    pods: readonly Pod[],
    departed: readonly string[] | "forDisplay",
    deadline: Deadline,
  ): Promise<Ownership> {
    const errors: unknown[] = [];
    const noting = (error: unknown): undefined => void errors.push(error);
    const search = searchWithin(options.searchOwners(query.namespace, deadline), query);
    const [templates = [], recalled] = await Promise.all([
      search.byTemplate(query.selector).catch(noting),
      members.recall(query, departed, deadline).catch(noting),
    ]);
    const workloads = await groupByOwner(pods, recalled?.owners.map(({ ref }) => ref) ?? [], search);
    const remembered = reconcile(recalled?.owners ?? [], workloads, query.selector);
    if (recalled) members.review(query, recalled, remembered, workloads);
    const [error] = [...errors, ...workloads.owned.flatMap((each) => each.error ?? [])];
    const asOf = Math.min(search.asOf(), recalled?.asOf ?? Number.POSITIVE_INFINITY);
    return { workloads, templates, remembered, unselected: unselectedIn(query, workloads.owned), asOf, error };
  }

  /** Beside a declared size, owners only tell which pods are abandoned and which cannot roll. */
  async function ownersOf(query: Query, pods: readonly Pod[], deadline: Deadline): Promise<Ownership> {
    reach("a size is declared");
    const search = searchWithin(options.searchOwners(query.namespace, deadline), query);
    const templates = await search.byTemplate(query.selector).catch(() => []);
    const workloads = await groupByOwner(pods, [], search);
    return { workloads, templates, remembered: [], unselected: 0, asOf: search.asOf() };
  }

  function secondsLeftUnder(query: Query, budgets: readonly Budget[]): Population["secondsLeft"] {
    // This cluster's own budget applies too, so that it holds for a caller that is too old to ask for it.
    const minReady = Math.max(query.minReadySeconds ?? 0, ...budgets.map(({ minReadySeconds = 0 }) => minReadySeconds));
    return minReady > 0 ? (pod) => Math.ceil(minReady - mirrors.Pod.readyFor(pod) / 1000) : undefined;
  }

  return async (query, { reservations, subjects, forDisplay }, deadline) => {
    const ages = [mirrors.Pod, mirrors.XPodDisruptionBudget].map((mirror) => (mirror.usable() ? mirror.age() : 0));
    const podsAsOf = clock.now() - Math.max(...ages);
    const [pods, budgets] = await Promise.all([podsOf(query, subjects, deadline), budgetsFor(query, deadline)]);
    const sizes = budgets.flatMap(({ expectedPods }) => expectedPods ?? []);
    const declared = sizes.length > 0 ? Math.max(...sizes) : undefined;

    const findOwners = (time: Deadline): Promise<Ownership> =>
      declared === undefined
        ? membersOf(query, pods, forDisplay ? "forDisplay" : departedOf(query, reservations), time)
        : ownersOf(query, pods, time);
    const needsOwners = !query.sizeOptional && declared === undefined;
    const { asOf, error, ...owners } = await (needsOwners
      ? findOwners(deadline)
      : optionally(clock, deadline, findOwners));
    // Doubt never makes room: without all of its owners, a size is only a lower bound.
    if (error !== undefined && needsOwners) throw error;

    if (error !== undefined) reach("a size is only a lower bound");
    const population = {
      ...owners,
      selector: query.selector,
      declared,
      secondsLeft: secondsLeftUnder(query, budgets),
      ageMs: clock.now() - Math.min(podsAsOf, asOf),
      sizeError: error === undefined ? undefined : messageOf(error),
    };
    return countPods(population, reservations);
  };
}
