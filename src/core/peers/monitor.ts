// Asks every cluster about all our budgets, every few seconds. That is how a peer learns what to track, how a cluster
// that is missing from the peers is found out, and how we hear who waits elsewhere. Statuses are made from the result.

import { sleep } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { Loop } from "../../support/time/loop.js";
import { mapPooled } from "../../support/time/pool.js";
import { createSlicer, mapInSlices, type NextSlice } from "../../support/time/slices.js";
import { TRUST_MS } from "../cache/watch-caches.js";
import type { LocalCluster } from "../cluster/cluster.js";
import { type GroupSummary, groupsByKey, type Summary } from "../cluster/summary.js";
import type { Tracker } from "../cluster/tracker.js";
import { type Budget, narrow } from "../model/budget.js";
import { hasPods, NO_COUNTS, type Row, tooOldFor, type Uncounted, withSurplusExpected } from "../model/counts.js";
import { type CountQuery, queryFor } from "../model/query.js";
import type { Runtime } from "../model/runtime.js";
import type { Fleet } from "./fleet.js";
import { PEER_CALL_MS } from "./peer.js";
import { PeerPoller, type PeerReport } from "./poller.js";

const POLL_INTERVAL_MS = 2_000;
/** In a large fleet the interval grows, so that a replica makes at most four calls a second however many peers it has. */
const POLL_INTERVAL_MS_PER_PEER = 250;

export interface ClusterSummary extends Summary, Pick<Uncounted, "isUnlisted" | "isTooOld"> {
  readonly name: string;
}

/** One budget, or one of its groups, in every cluster. */
export interface FleetSummary {
  readonly budget: Budget;
  /** This cluster first. */
  readonly clusters: readonly ClusterSummary[];
  readonly rows: readonly Row[];
  readonly groups: readonly FleetSummary[];
}

export interface Poll {
  /** A budget that some peer has not been asked about yet is left out. Each is the same object while it is unchanged. */
  readonly summaries: readonly FleetSummary[];
  readonly budgets: readonly Budget[];
  /** False if this replica has lost its API server, and so may not know of every budget. */
  readonly areBudgetsCurrent: boolean;
}

function rowsIn(clusters: readonly ClusterSummary[]): Row[] {
  return clusters.map(({ name: cluster, counts, failure = "", isUnlisted, isTooOld }) =>
    counts ? { cluster, counts: withSurplusExpected(counts) } : { cluster, failure, isUnlisted, isTooOld },
  );
}

/** A cluster that lists no such group has none of its pods. Its budget may still say that it should. */
function inGroup(cluster: ClusterSummary, group: GroupSummary | undefined): ClusterSummary {
  if (!cluster.counts) return cluster;
  const { knowsFeatures, unshared, domainError, freeze, closedUntil } = cluster.counts;
  const own = group?.counts ?? cluster.ofOtherGroups ?? NO_COUNTS;
  const counts = { ...own, knowsFeatures, unshared, domainError, freeze, closedUntil };
  return { ...cluster, counts, recreated: group?.recreated };
}

export class FleetMonitor {
  private readonly pollers: readonly PeerPoller[];
  private readonly nextSlice: NextSlice;
  private readonly listeners: ((poll: Poll) => void)[] = [];
  private readonly earlier = new WeakMap<Budget, { readonly query: CountQuery; summary?: FleetSummary }>();

  constructor(
    private readonly cluster: LocalCluster,
    private readonly tracker: Tracker,
    private readonly fleet: Fleet,
    private readonly runtime: Runtime,
    private readonly onCount: (budget: Budget, rows: readonly Row[]) => void,
  ) {
    this.pollers = fleet.peers.map((peer) => new PeerPoller(peer));
    this.nextSlice = createSlicer(runtime.clock);
  }

  onPoll(listener: (poll: Poll) => void): void {
    this.listeners.push(listener);
  }

  async run(signal: AbortSignal): Promise<void> {
    const { clock } = this.runtime;
    const intervalMs = Math.max(POLL_INTERVAL_MS, POLL_INTERVAL_MS_PER_PEER * this.pollers.length);
    const step = async (stopping: AbortSignal): Promise<number> => {
      const began = clock.now();
      await this.poll(stopping);
      return Math.max(POLL_INTERVAL_MS / 4, began + intervalMs - clock.now());
    };
    // A small cluster's caches fill in a moment, which spares the first poll its live reads.
    const startBy = clock.now() + POLL_INTERVAL_MS;
    while (this.cluster.age() > TRUST_MS && clock.now() < startBy && !signal.aborted) await sleep(clock, 50);
    await new Loop({ ...this.runtime, step, task: "poll the peers", retryMs: intervalMs }).run(signal);
  }

  async poll(signal: AbortSignal): Promise<void> {
    const { cluster, tracker, fleet } = this;
    const timed = <T>(work: (deadline: Deadline) => Promise<T>): Promise<T> =>
      within(this.runtime.clock, PEER_CALL_MS, signal, work);
    const cache = cluster.caches.XPodDisruptionBudget;
    const listed = cache.isWatched()
      ? cache.all()
      : await timed((deadline) => cluster.live.budgets(undefined, deadline)).catch(() => undefined);
    const budgets = listed ?? cache.all();
    if (tracker.mustWaitForCache(budgets.length)) return;

    const queries = await mapInSlices(budgets, this.nextSlice, (budget) => this.earlierOf(budget).query);
    const own = await timed((deadline) => tracker.read(queries, deadline));
    // A cluster that cannot count just now is not known to have lost its pods.
    const asked = queries.map((query, at) => ({ query, hasPods: own[at]?.counts ? hasPods(own[at].counts) : true }));
    const polled = await mapPooled(this.pollers, 8, (poller) => timed((deadline) => poller.poll(asked, deadline)));
    const reports = await timed((deadline) => fleet.distinct(polled, deadline));
    if (signal.aborted) return;
    for (const { peer, failure } of reports) {
      if (failure) this.runtime.onError(`peer ${peer.endpoint} is unreachable: ${failure}`);
    }

    const names = fleet.labels(reports);
    const summaries = await mapInSlices(budgets, this.nextSlice, async (budget, at) => {
      const others = this.otherClusters(queries[at] as CountQuery, reports, names);
      return others ? await this.summaryOf(budget, [{ name: fleet.ownLabel, ...own[at] }, ...others]) : [];
    });
    const poll = { summaries: summaries.flat(), budgets, areBudgetsCurrent: listed !== undefined };
    for (const listener of this.listeners) listener(poll);
  }

  private earlierOf(budget: Budget): { readonly query: CountQuery; summary?: FleetSummary } {
    return this.earlier.getOrInsertComputed(budget, () => ({ query: queryFor(budget) }));
  }

  private otherClusters(
    query: CountQuery,
    reports: readonly PeerReport[],
    names: readonly string[],
  ): ClusterSummary[] | undefined {
    if (!reports.every(({ summaries }) => summaries.has(query.key))) return undefined;
    const { topology } = this.fleet;
    const others = reports.map(({ summaries, failure }, at) => ({
      name: names[at] ?? "",
      ...(failure ? { failure } : summaries.get(query.key)),
    }));
    const replies = reports.map(({ peer, identity }, at) => ({ peer, identity, ...others[at] }));
    topology.noteAnswers(query, replies);
    const unlisted = topology.unlisted(query, replies, names).map(({ cluster: name, ...rest }) => ({ name, ...rest }));
    const usable = others.map((other) => {
      const tooOld = other.counts && tooOldFor(query, other.counts);
      return tooOld ? { name: other.name, ...tooOld } : other;
    });
    return [...usable, ...unlisted];
  }

  private async summaryOf(budget: Budget, clusters: readonly ClusterSummary[]): Promise<FleetSummary> {
    const earlier = this.earlierOf(budget);
    if (!earlier.summary || !Bun.deepEquals(earlier.summary.clusters, clusters)) {
      const byCluster = clusters.map(groupsByKey);
      const all = new Map(byCluster.flatMap((groups) => [...groups]));
      const groups = await mapInSlices([...all], this.nextSlice, ([key, { labels }]) => {
        const parts = clusters.map((cluster, at) => inGroup(cluster, byCluster[at]?.get(key)));
        return { budget: narrow(budget, labels), clusters: parts, rows: rowsIn(parts), groups: [] };
      });
      earlier.summary = { budget, clusters, rows: rowsIn(clusters), groups };
    }
    const { summary } = earlier;
    await mapInSlices(partsOf(summary), this.nextSlice, (part) => this.onCount(part.budget, part.rows));
    return summary;
  }
}

/** What has its own room: each of the budget's groups, or else the budget. */
export function partsOf(summary: FleetSummary): readonly FleetSummary[] {
  return summary.groups.length > 0 ? summary.groups : [summary];
}
