// Makes a count's only reads: pods, budgets, records, nodes and owners. Each comes from its watch cache while that is
// trusted, and from the API server otherwise.

import { messageOf } from "../../support/errors.js";
import { reach } from "../../support/telemetry/rare-branches.js";
import type { Clock } from "../../support/time/clock.js";
import { type Deadline, optionally, within } from "../../support/time/deadline.js";
import { mapPooled } from "../../support/time/pool.js";
import type { NextSlice } from "../../support/time/slices.js";
import type { LiveReads } from "../cache/live.js";
import type { NodeCache, NodeView } from "../cache/nodes.js";
import type { WatchCaches } from "../cache/watch-caches.js";
import { recordsToImport } from "../members/import.js";
import type { OwnerRecord } from "../members/records.js";
import { isCountedOwner, type OwnerState, recordsUnder, type Snapshot } from "../members/snapshot.js";
import { INDEX_KEYS } from "../members/workload.js";
import type { Budget } from "../model/budget.js";
import { budgetSelector, keysOf } from "../model/group.js";
import { keyOfOwner, watchedKindOf } from "../model/owner.js";
import { isFinished, isJob, isPresent, type OwnerRef, type Pod, standsAlone } from "../model/pod.js";
import { type CountQuery, localSpecFor, needsMembers } from "../model/query.js";
import type { Reservation } from "../model/reservation.js";
import { agreeOn, labelValue, matches, type Selector, withoutKeys } from "../model/selector.js";
import type { MemberStore, Records } from "./member-store.js";
import { IF_FRESH, type OwnerReader, OwnerSearch, type Timers, type Trust } from "./owners.js";

export interface Sources {
  readonly caches: WatchCaches;
  readonly live: LiveReads;
  readonly nodes: NodeCache;
  readonly owners: OwnerReader;
  readonly members: MemberStore;
  readonly timers: Timers;
  readonly clock: Clock;
}

export interface LoadOptions {
  readonly trust: Trust;
  /** Pods that were read more recently than the cache, and take the place of what it has under their names. */
  readonly subjects: readonly Pod[];
  /** The reservations whose pods must be in the records that are loaded, even if those pods have gone. */
  readonly reservations: readonly Reservation[];
  /** Set for a load in the background, which lets go of the thread between owners. */
  readonly nextSlice?: NextSlice;
}

interface Pods extends Pick<Snapshot, "pods" | "unconfirmed"> {
  /** A controller's pods that are not among `pods`. */
  othersOf(controller: OwnerRef): readonly Pod[];
}

/** What is read before the owners. */
interface Start extends Pods, Pick<Snapshot, "asOf" | "budgets" | "records" | "recordsError" | "isWatched"> {}

/** An owner, with its selected pods. */
interface Resolved extends Pick<OwnerState, "ref" | "owner" | "error" | "pods" | "orphans" | "goneSince"> {
  /** The deleted owner whose pods are now this one's. */
  readonly former?: OwnerRef;
}

export async function loadSnapshot(
  sources: Sources,
  query: CountQuery,
  options: LoadOptions,
  deadline: Deadline,
): Promise<Snapshot> {
  const { caches, live, clock } = sources;
  const { trust } = options;
  const trusted = [caches.Pod, caches.XPodDisruptionBudget].filter(trust);
  const asOf = clock.now() - Math.max(0, ...trusted.map((cache) => cache.age()));
  const [pods, budgets] = await Promise.all([
    loadPods(sources, query, options, deadline),
    trust(caches.XPodDisruptionBudget) ? cachedBudgets(caches, query) : live.budgets(query.namespace, deadline),
  ]);
  const start = { ...pods, budgets, asOf, records: undefined, isWatched: trusted.length === 2 };

  // The records are read after the pods, so that no pod can go in between and be in neither.
  const { declared } = localSpecFor(query, budgets);
  const withRecords = needsMembers(query, declared)
    ? await loadRecords(sources, query, options, start, deadline)
    : start;
  return await loadRest(sources, query, options, withRecords, deadline);
}

/**
 * For a save, which reads its records first and then every pod of their owners live. A cache that lags could show a
 * pod that was replaced long ago, which would be taken for a newcomer and then be missed.
 */
export async function loadLiveSnapshot(
  sources: Sources,
  query: CountQuery,
  { byName: records, asOf }: Records,
  everyPod: Selector,
  deadline: Deadline,
): Promise<Snapshot> {
  const pods = await sources.live.pods({ namespace: query.namespace, selector: everyPod }, deadline);
  const start = { pods, unconfirmed: [], othersOf: () => [], budgets: [], records, asOf, isWatched: false };
  return await loadRest(sources, query, { trust: IF_FRESH }, start, deadline);
}

/** Those with the query's selector, and the one with its name. */
function cachedBudgets({ XPodDisruptionBudget: budgets }: WatchCaches, query: CountQuery): Budget[] {
  const alike = budgets.withKey(query.namespace, budgetSelector(query).key);
  const namesake = budgets.get(query.namespace, query.name ?? "");
  return !namesake || alike.includes(namesake) ? alike : [...alike, namesake];
}

async function loadPods(
  { caches, live }: Sources,
  query: CountQuery,
  { trust, subjects }: LoadOptions,
  deadline: Deadline,
): Promise<Pods> {
  const { namespace, selector } = query;
  const isCached = trust(caches.Pod);
  if (!isCached) reach("pods are counted live");
  const found = isCached
    ? caches.Pod.select(namespace, selector)
    : await live.pods({ namespace, selector: budgetSelector(query) }, deadline);

  const keys = keysOf(query);
  const unconfirmed = subjects.filter(
    (subject) => !found.some(({ uid, labels }) => uid === subject.uid && agreeOn(keys, labels, subject.labels)),
  );
  const isCurrent = (pod: Pod): boolean => !unconfirmed.some(({ name }) => name === pod.name);
  const isOther = (pod: Pod, controller: OwnerRef): boolean =>
    !matches(selector, pod.labels) && isCurrent(pod) && keyOfOwner(pod.owner ?? controller) === keyOfOwner(controller);
  return {
    pods: unconfirmed.length > 0 ? [...found.filter(isCurrent), ...unconfirmed] : found,
    unconfirmed,
    othersOf: (controller) =>
      isCached ? caches.Pod.withKey(namespace, controller.uid).filter((pod) => isOther(pod, controller)) : [],
  };
}

async function loadRecords(
  { caches, members, clock }: Sources,
  query: CountQuery,
  { trust, reservations }: LoadOptions,
  start: Start,
  deadline: Deadline,
): Promise<Start> {
  const hasDeparted = ({ uid, pod: name }: Reservation): boolean => {
    const pod = trust(caches.Pod) ? caches.Pod.get(query.namespace, name) : undefined;
    return uid !== "" && !(pod?.uid === uid && isPresent(pod));
  };
  const departed = reservations.filter(hasDeparted).map(({ id }) => id);
  const load = (time: Deadline): Promise<Records> => members.load(query, trust, departed, time);
  try {
    const { byName, asOf } = await (query.sizeOptional ? optionally(clock, deadline, load) : load(deadline));
    return { ...start, records: byName, asOf: Math.min(start.asOf, asOf) };
  } catch (recordsError) {
    return { ...start, recordsError, isWatched: false };
  }
}

/** It reads no node if the pods have the label themselves. Without the nodes the main limit still decides. */
async function loadNodes(
  { nodes, clock }: Sources,
  { topologyKey: key }: CountQuery,
  pods: readonly Pod[],
  deadline: Deadline,
): Promise<{ view?: NodeView; nodesError?: string }> {
  if (!key || pods.every(({ labels, node }) => labelValue(labels, key) || !node)) return {};
  try {
    return { view: await optionally(clock, deadline, (time) => nodes.read(time)) };
  } catch (error) {
    return { nodesError: `cannot read the nodes: ${messageOf(error)}` };
  }
}

async function loadRest(
  sources: Sources,
  query: CountQuery,
  { trust, nextSlice }: Pick<LoadOptions, "trust" | "nextSlice">,
  { othersOf, ...start }: Start,
  deadline: Deadline,
): Promise<Snapshot> {
  const { caches, timers, clock } = sources;
  const { declared, minReadySeconds } = localSpecFor(query, start.budgets);
  const { view, nodesError } = await loadNodes(sources, query, start.pods, deadline);

  const load = (time: Deadline): ReturnType<typeof loadOwners> => {
    const search = new OwnerSearch(sources.owners, query.namespace, trust, time);
    return loadOwners(sources, query, { ...start, othersOf }, search, nextSlice);
  };
  // Where the size does not matter, an owner that does not answer must cost only its own pods.
  const { search, owners, ownersError } = await (query.sizeOptional || declared !== undefined
    ? within(clock, deadline.remaining() / 2, deadline.signal, load)
    : load(deadline));

  const allPods = (): Pod[] => [...start.pods, ...owners.flatMap(({ pods }) => pods)];
  const ready = minReadySeconds > 0 ? allPods().filter((pod) => pod.ready) : [];
  const nodes = view ? allPods().flatMap(({ node }) => node ?? []) : [];
  const hasFailed = nodesError || ownersError || owners.some(({ error }) => error);
  return {
    ...start,
    asOf: Math.min(start.asOf, search.asOf, view?.asOf ?? start.asOf),
    readySince: new Map(ready.map((pod) => [pod.uid, caches.Pod.readySince(pod)])),
    owners,
    ownersError,
    absentSince: start.records ? timers.absencesUnder(query, owners) : new Map(),
    nodeLabels: new Map(nodes.map((node) => [node, view?.labelsOf(node)])),
    nodesError,
    liveOwners: search.liveReads,
    isWatched: start.isWatched && view?.isWatched !== false && !hasFailed,
  };
}

/** The owners of the selected pods, those whose template matches, and those that a record names. */
async function loadOwners(
  { timers }: Sources,
  query: CountQuery,
  { pods, records, othersOf }: Start,
  search: OwnerSearch,
  nextSlice: NextSlice | undefined,
): Promise<Pick<Snapshot, "owners" | "ownersError"> & { search: OwnerSearch }> {
  let ownersError: unknown;
  const byTemplate = await search.byTemplate(withoutKeys(query.selector, INDEX_KEYS)).catch((error) => {
    ownersError = error;
    return [];
  });
  const remembered = recordsUnder(query, records);
  const imported = recordsToImport(query, records).flatMap(({ value }) => value.owners);
  const known = [...byTemplate, ...[...remembered, ...imported].map(({ ref }) => ref)];

  const resolved = await mapPooled(podsByOwner(query, pods, known), 8, async (named): Promise<Resolved> => {
    await nextSlice?.();
    const found = await search.resolve(named.ref).then(
      (owner) => ({ ...named, ref: owner ?? named.ref, owner }),
      (error) => ({ ...named, owner: undefined, error }),
    );
    return query.retainsDeletedOwners ? await withSuccessor(found, query, remembered, search, timers) : found;
  });

  // The ReplicaSets of one Deployment become one owner.
  const byOwner = Map.groupBy(resolved, ({ ref, former }) => keyOfOwner(former ?? ref));
  const owners = await mapPooled([...byOwner.values()], 8, async (parts): Promise<OwnerState> => {
    await nextSlice?.();
    const { former, ...first } = parts[0] as Resolved;
    const state = await search.replicaSetsOf(first.owner).then(
      (replicaSets) => ({ ...first, replicaSets }),
      (error) => ({ ...first, owner: undefined, error, replicaSets: [] }),
    );
    const selected = parts.flatMap((part) => part.pods);
    const others = [state.ref, ...state.replicaSets, ...(former ? [former] : [])].map(othersOf);
    return { ...state, pods: selected.concat(...others), orphans: former && selected };
  });
  return { search, owners, ownersError };
}

function podsByOwner(
  query: CountQuery,
  pods: readonly Pod[],
  known: readonly OwnerRef[],
): Pick<Resolved, "ref" | "pods">[] {
  const named = new Map(known.map((ref) => [keyOfOwner(ref), { ref, pods: [] as Pod[] }]));
  const needed = new Set(named.keys());
  // Siblings in the cache share one reference, which spares a large workload a key for each pod.
  for (const [ref, own] of Map.groupBy(pods, (pod) => (standsAlone(pod) ? undefined : pod.owner))) {
    if (!ref || !isCountedOwner(query, ref)) continue;
    const key = keyOfOwner(ref);
    const entry = named.getOrInsert(key, { ref, pods: [] });
    for (const pod of own) entry.pods.push(pod);
    // A finished pod tells of a loss only under an owner that we have no other way to find.
    const isOnlyTrace = !isJob(ref) && !watchedKindOf(ref);
    if (own.some((pod) => !isFinished(pod) || (pod.phase === "Failed" && isOnlyTrace))) {
      needed.add(key);
    }
  }
  return [...named].filter(([key]) => needed.has(key)).map(([, entry]) => entry);
}

/** Under `deletedOwnerPolicy: Hold`, puts the pods of a deleted owner under whichever owner has its name now. */
async function withSuccessor(
  part: Resolved,
  { namespace }: CountQuery,
  records: readonly OwnerRecord[],
  search: OwnerSearch,
  timers: Timers,
): Promise<Resolved> {
  const isGone = part.owner ? timers.isGoneAnyway(namespace, part.ref) : !part.error;
  if (!isGone) return part;
  // Once a ReplicaSet has gone, only the record knows whose it was.
  const { ref } =
    records.find(({ isHeld, members }) => isHeld && members.some(({ pool }) => pool === part.ref.uid)) ?? part;
  const gone = { ref, owner: undefined, pods: part.pods, former: part.ref };
  try {
    const owner = await search.successorOf(ref);
    return owner ? { ...gone, ref: owner, owner } : { ...gone, goneSince: timers.noteGone(namespace, ref) };
  } catch (error) {
    return { ...gone, error };
  }
}
