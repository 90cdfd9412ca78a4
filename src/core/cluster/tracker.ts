// Keeps a count for each of this cluster's budgets, and for each that a peer asks about. An event marks the counts
// that it concerns, and one loop recounts those. That is how members are saved before any pod is lost.

import { messageOf } from "../../support/errors.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { Loop } from "../../support/time/loop.js";
import { mapPooled } from "../../support/time/pool.js";
import { createSlicer, mapInSlices, type NextSlice } from "../../support/time/slices.js";
import type { LeaseTable } from "../leases/table.js";
import type { Count } from "../members/count.js";
import type { Snapshot } from "../members/snapshot.js";
import { type Budget, versionOfBudget } from "../model/budget.js";
import { OWNER_KINDS } from "../model/owner.js";
import type { Pod } from "../model/pod.js";
import { type CountQuery, queryFor } from "../model/query.js";
import type { Reservation } from "../model/reservation.js";
import type { Runtime } from "../model/runtime.js";
import { matches } from "../model/selector.js";
import type { LocalCluster } from "./cluster.js";
import { namespaceOfRecord } from "./member-store.js";
import { IF_WATCHED } from "./owners.js";
import { type Summary, summarize, withSummary } from "./summary.js";

/** Events within this time share one recount, and it does not compete with the verdict that caused them. */
const GATHER_MS = 1_000;
/** No query is counted more often, however many replicas of however many peers ask. */
const MIN_INTERVAL_MS = 1_500;
const MIN_INTERVAL_MS_PER_GROUP = 4;
/** Every query is counted this often, in case some change has marked nothing. */
const MAX_INTERVAL_MS = 60_000;
/** A query that nobody has read for this long is dropped. */
const KEEP_MS = 20_000;
const MAX_TRACKED = 20_000;
const COUNT_MS = 2_000;
/** A live list for each of more budgets than this would hold up the cache's own list, and the verdicts. */
const MAX_COUNTED_LIVE = 100;

interface Result extends Pick<Count, "recordNames">, Pick<Snapshot, "liveOwners"> {
  readonly summary: Summary;
  /** The UIDs of the controllers whose pods it counted, selected or not. */
  readonly controllers: ReadonlySet<string>;
  /** False if it may change with no event, other than through `liveOwners`. */
  readonly isWatched: boolean;
}

/** One query in one namespace. */
interface Tracked {
  readonly query: CountQuery;
  result?: Result | undefined;
  counting?: Promise<Result> | undefined;
  isMarked: boolean;
  /** The result is used until then, whatever has changed. */
  keptUntil: number;
  /** And until then, if nothing has. */
  recountAt: number;
  readAt: number;
}

const dueAt = ({ isMarked, keptUntil, recountAt }: Tracked): number => (isMarked ? keptUntil : recountAt);

export class Tracker {
  /** By namespace, and then by the query's key. */
  private readonly tracked = new Map<string, Map<string, Tracked>>();
  private size = 0;
  private readonly loop: Loop;
  private readonly nextSlice: NextSlice;

  constructor(
    private readonly cluster: LocalCluster,
    private readonly table: Pick<LeaseTable, "peek" | "onChange">,
    runtime: Pick<Runtime, "clock" | "onError">,
  ) {
    const { caches, nodes } = cluster;
    this.nextSlice = createSlicer(runtime.clock);
    this.loop = new Loop({ ...runtime, step: (signal) => this.recountAll(signal), task: "count", retryMs: GATHER_MS });
    caches.Pod.onChange((before, after) => this.markPods(before, after));
    caches.XPodDisruptionBudget.onChange((before, after) => this.markBudget(before, after));
    caches.Lease.onChange((before, after = before) => this.mark(after && namespaceOfRecord(after)));
    for (const kind of OWNER_KINDS) {
      caches[kind].onChange((before, after = before) => this.mark(after?.namespace));
    }
    nodes.onChange(() => this.mark(undefined, ({ query }) => query.topologyKey !== undefined));
    table.onChange((namespace, reservation) => this.markReservation(namespace, reservation));
  }

  run(signal: AbortSignal): Promise<void> {
    return this.loop.run(signal, GATHER_MS);
  }

  /** Whether this many counts would now cost too many live lists. */
  mustWaitForCache(queries: number): boolean {
    return queries > MAX_COUNTED_LIVE && this.cluster.caches.Pod.isFilling();
  }

  /** One summary for each query, which is tracked from now on. */
  read(queries: readonly CountQuery[], deadline: Deadline): Promise<Summary[]> {
    return mapPooled(queries, 4, async (query) => {
      await this.nextSlice();
      if (this.mustWaitForCache(queries.length)) {
        return { failure: "its guard is still reading the cluster's pods" };
      }
      return await this.readAllNamespaces(query, deadline).catch((error) => ({ failure: messageOf(error) }));
    });
  }

  private async readAllNamespaces(query: CountQuery, deadline: Deadline): Promise<Summary> {
    let summary = await this.readOne(query, deadline);
    if (query.namespaces.length === 0) return summary;
    const { shared, unshared } = await this.cluster.sharing(query, IF_WATCHED, deadline);
    const others = await mapPooled(shared, 8, async (part) => [part, await this.readOne(part, deadline)] as const);
    for (const [{ namespace }, other] of others) {
      summary = withSummary(query, summary, namespace, other);
    }
    return summary.counts && unshared.length > 0 ? { ...summary, counts: { ...summary.counts, unshared } } : summary;
  }

  /** Clusters share a count, unless it uses a record. That must hear of each cluster that needs it. */
  private async readOne(query: CountQuery, deadline: Deadline): Promise<Summary> {
    const shared = this.track(query.key, query);
    let result = await this.resultOf(shared, deadline);
    if (result.recordNames.length > 0 && shared.query.cluster !== query.cluster) {
      result = await this.resultOf(this.track(`${query.key} ${query.cluster}`, query), deadline);
    }
    this.cluster.members.noteAsked(result.recordNames);
    return result.summary;
  }

  private track(key: string, query: CountQuery): Tracked {
    const readAt = this.cluster.clock.now();
    const known = this.tracked.get(query.namespace)?.get(key);
    if (known) return Object.assign(known, { readAt });
    const tracked = { query, isMarked: false, keptUntil: readAt, recountAt: readAt, readAt };
    // Past the limit, a query is counted each time that it is read.
    if (this.size >= MAX_TRACKED) return tracked;
    this.size++;
    return this.tracked.getOrInsert(query.namespace, new Map()).getOrInsert(key, tracked);
  }

  private async resultOf(tracked: Tracked, deadline: Deadline): Promise<Result> {
    const { cluster } = this;
    const { query, result } = tracked;
    if (tracked.counting) return await tracked.counting;
    if (result && cluster.clock.now() < tracked.keptUntil) return result;

    const isCurrent =
      result?.isWatched &&
      cluster.isWatched() &&
      (result.liveOwners.length === 0 ||
        (await cluster.owners.areUnchanged(query.namespace, result.liveOwners, deadline)));
    if (isCurrent && cluster.clock.now() < dueAt(tracked)) return result;
    tracked.counting ??= this.recount(tracked, deadline).finally(() => Object.assign(tracked, { counting: undefined }));
    return await tracked.counting;
  }

  private async recount(tracked: Tracked, deadline: Deadline): Promise<Result> {
    const { cluster, nextSlice } = this;
    const { query, result: earlier } = tracked;
    const wasWatched = cluster.isWatched();
    Object.assign(tracked, { result: undefined, isMarked: false, recountAt: cluster.clock.now() + MAX_INTERVAL_MS });

    const options = { trust: IF_WATCHED, subjects: [], reservations: [], nextSlice };
    const count = await cluster.countWith(options, query, this.table.peek(query), deadline);
    const countedAt = cluster.clock.now();
    const summary = await summarize(count, nextSlice);
    const { liveOwners, isWatched, owners } = count.snapshot;
    // Only the garbage collector's deletes tell that a retained owner has gone, if we may not read it.
    const isUnwatched = count.unsaved.length > 0 || (query.retainsDeletedOwners && liveOwners.length > 0);
    const controllers = owners.flatMap(({ ref, replicaSets }) => [ref, ...replicaSets]);
    tracked.keptUntil =
      countedAt + Math.max(MIN_INTERVAL_MS, MIN_INTERVAL_MS_PER_GROUP * (summary.groups?.length ?? 0));
    tracked.recountAt = Math.max(tracked.keptUntil, countedAt + Math.min(count.recountInMs, MAX_INTERVAL_MS));
    tracked.result = {
      summary: earlier && Bun.deepEquals(summary, earlier.summary) ? earlier.summary : summary,
      controllers: new Set(controllers.map(({ uid }) => uid)),
      recordNames: count.recordNames,
      liveOwners,
      isWatched: wasWatched && isWatched && !isUnwatched,
    };
    this.loop.wakeIn(Math.max(GATHER_MS, dueAt(tracked) - countedAt));
    return tracked.result;
  }

  /** One step of the loop. While a watch fails there are no events to go by, and only a reader causes a count. */
  private async recountAll(signal: AbortSignal): Promise<number> {
    const { clock, caches } = this.cluster;
    const timed = <T>(work: (deadline: Deadline) => Promise<T>): Promise<T> => within(clock, COUNT_MS, signal, work);
    const isWatched = this.cluster.isWatched();
    const own = isWatched ? caches.XPodDisruptionBudget.all() : [];
    const queries = await mapInSlices(own, this.nextSlice, (budget) => queryFor(budget));
    await timed((deadline) => this.read(queries, deadline));

    const all = this.dropUnread();
    if (!isWatched) return MAX_INTERVAL_MS;
    const due = all.filter((tracked) => dueAt(tracked) <= clock.now());
    await mapPooled(due, 4, async (tracked) => {
      await this.nextSlice();
      // Whoever reads it next counts again, and reports the failure.
      await timed((deadline) => this.resultOf(tracked, deadline)).catch(() => undefined);
    });
    const nextAt = all.reduce((soonest, tracked) => Math.min(soonest, dueAt(tracked)), clock.now() + MAX_INTERVAL_MS);
    return Math.max(GATHER_MS, nextAt - clock.now());
  }

  /** Returns those that are left. */
  private dropUnread(): Tracked[] {
    const now = this.cluster.clock.now();
    for (const [namespace, byKey] of this.tracked) {
      for (const [key, { readAt }] of byKey) {
        if (now - readAt > KEEP_MS) byKey.delete(key);
      }
      if (byKey.size === 0) this.tracked.delete(namespace);
    }
    const left = [...this.tracked.values()].flatMap((byKey) => [...byKey.values()]);
    this.size = left.length;
    return left;
  }

  /** Without a namespace, it looks in them all. */
  private mark(namespace: string | undefined, isConcerned: (tracked: Tracked) => boolean = () => true): void {
    for (const byKey of namespace === undefined ? this.tracked.values() : [this.tracked.get(namespace)]) {
      for (const tracked of byKey?.values() ?? []) {
        if (tracked.isMarked || !isConcerned(tracked)) continue;
        tracked.isMarked = true;
        this.loop.wakeIn(GATHER_MS);
      }
    }
  }

  private markPods(before: Pod | undefined, after: Pod | undefined): void {
    const pods = [before, after].filter((pod) => pod !== undefined);
    // A count that is under way has not said yet whose pods it reads.
    const concerns = ({ query, result }: Tracked, { labels, owner }: Pod): boolean =>
      !result || matches(query.selector, labels) || result.controllers.has(owner?.uid ?? "");
    this.mark(pods[0]?.namespace, (tracked) => pods.length === 0 || pods.some((pod) => concerns(tracked, pod)));
  }

  private markBudget(before: Budget | undefined, after: Budget | undefined): void {
    // Each write of a status replaces the budget, and changes no count.
    if (before && after && versionOfBudget(before) === versionOfBudget(after)) return;
    const budgets = [before, after].filter((budget) => budget !== undefined);
    const concerns = ({ query }: Tracked, { name, selector }: Budget): boolean =>
      name === query.name || selector.key === query.selector.key;
    this.mark(budgets[0]?.namespace, (tracked) => !budgets[0] || budgets.some((budget) => concerns(tracked, budget)));
    this.loop.wakeIn(GATHER_MS);
  }

  private markReservation(namespace: string, reservation: Reservation | undefined): void {
    const pod = reservation && this.cluster.caches.Pod.get(namespace, reservation.pod);
    if (!reservation?.uid || reservation.labels) this.mark(namespace);
    else if (pod) this.markPods(pod, undefined);
  }
}
