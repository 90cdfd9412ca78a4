import { reach } from "../../support/telemetry/rare-branches.js";
import type { Clock } from "../../support/time/clock.js";
import { type Deadline, optionally } from "../../support/time/deadline.js";
import type { LiveReads } from "../cache/live.js";
import { NodeCache, type NodeSource } from "../cache/nodes.js";
import type { WatchCache } from "../cache/watch-cache.js";
import { createWatchCaches, type WatchCaches } from "../cache/watch-caches.js";
import { type Count, count } from "../members/count.js";
import { type Found, findWorkloads } from "../members/find-workloads.js";
import {
  isOwnerRecord,
  type Member,
  type MemberRecord,
  type RecordChange,
  type StoredMembers,
} from "../members/records.js";
import type { Now } from "../members/snapshot.js";
import type { Budget } from "../model/budget.js";
import { OWNER_KINDS } from "../model/owner.js";
import type { OwnerRef, Pod } from "../model/pod.js";
import { type CountQuery, consentsTo, createQuery, needsMembers } from "../model/query.js";
import type { Reservations } from "../model/reservation.js";
import type { Runtime } from "../model/runtime.js";
import { widenedTo } from "../model/selector.js";
import { type LoadOptions, loadLiveSnapshot, loadSnapshot, type Sources } from "./loader.js";
import { type MemberStorage, MemberStore, type Records } from "./member-store.js";
import { IF_FRESH, OwnerReader, Timers, type Trust } from "./owners.js";

const COUNTED_KINDS = ["Pod", "XPodDisruptionBudget", ...OWNER_KINDS, "Lease"] as const;

export interface ClusterAccess extends Pick<Runtime, "clock" | "onError"> {
  readonly live: LiveReads;
  readonly memberStorage: MemberStorage;
  readonly nodeSource: NodeSource;
}

/** The query's other namespaces that this cluster has. */
export interface Sharing {
  /** The query's part in each of those with a budget that names the query's namespace in return. */
  readonly shared: readonly CountQuery[];
  /** Nothing is read or locked in these. */
  readonly unshared: readonly string[];
}

/** Whether what is stored lacks the pod's member, or has it under other labels. */
function isUnsaved({ previous, value }: RecordChange, { uid }: Pod): boolean {
  const memberIn = (record: MemberRecord | undefined): Member | undefined =>
    isOwnerRecord(record) ? record.members.find((member) => member.uid === uid) : undefined;
  return memberIn(value) !== undefined && !Bun.deepEquals(memberIn(previous?.value), memberIn(value));
}

/** This cluster as the guard sees it. Here the reads and writes surround the pure `count`. */
export class LocalCluster implements Sources {
  readonly clock: Clock;
  readonly live: LiveReads;
  readonly caches: WatchCaches & { readonly Lease: WatchCache<StoredMembers> };
  readonly nodes: NodeCache;
  readonly owners: OwnerReader;
  readonly timers: Timers;
  readonly members: MemberStore;

  constructor({ live, memberStorage, nodeSource, clock, onError }: ClusterAccess) {
    this.clock = clock;
    this.live = live;
    this.caches = { ...createWatchCaches(clock), Lease: memberStorage.cache };
    this.nodes = new NodeCache(nodeSource, clock);
    this.owners = new OwnerReader(this.caches, live, clock);
    this.timers = new Timers(clock);
    this.members = new MemberStore(memberStorage, this.owners, this.timers, { clock, onError });
  }

  /** Counts one namespace for a verdict. `subjects` were read more recently than the cache, which may lack them. */
  async count(query: CountQuery, reserved: Reservations, subjects: readonly Pod[], deadline: Deadline): Promise<Count> {
    const options = { trust: IF_FRESH, subjects, reservations: reserved.reservations };
    const counted = await this.countWith(options, query, reserved, deadline);
    this.members.noteAsked(counted.recordNames);
    return counted;
  }

  /** Loads, counts, and saves in the background what the count has found out. */
  async countWith(options: LoadOptions, query: CountQuery, reserved: Reservations, deadline: Deadline): Promise<Count> {
    const snapshot = await loadSnapshot(this, query, options, deadline);
    const counted = count(snapshot, reserved, query, this.now());
    // Without the records a count cannot tell who is absent, and must not reset what other counts have timed.
    if (snapshot.records) this.timers.noteAbsences(query.namespace, counted.workloads);
    if (counted.unsaved.length + counted.imported.length > 0) {
      this.members.saveLater(query, this.liveCountAfter(counted));
    }

    // Doubt never makes room: without all of its owners, a size is only a lower bound.
    if (counted.counts.sizeError !== undefined && !query.sizeOptional) throw counted.error;
    if (counted.error !== undefined) reach("a size is only a lower bound");
    return counted;
  }

  /** Resolves once these pods would still be expected if they went. It may fail only if that `isRequired`. */
  async saveMembers(counted: Count, pods: readonly Pod[], isRequired: boolean, deadline: Deadline): Promise<void> {
    const { query, snapshot, workloads, unsaved, declared } = counted;
    const save = async (time: Deadline): Promise<void> => {
      const error =
        snapshot.recordsError ?? workloads.find((each) => pods.some(({ uid }) => each.pods.has(uid)))?.error;
      if (error) throw error;
      const isDue = unsaved.some((change) => pods.some((pod) => isUnsaved(change, pod)));
      if (isDue) await this.members.save(query, this.liveCountAfter(counted), time);
    };
    if (isRequired && needsMembers(query, declared)) return await save(deadline);
    // This budget does not depend on the size. The save in the background tries again, and reports a failure.
    if (unsaved.length > 0) await optionally(this.clock, deadline, save).catch(() => undefined);
  }

  /** Ends or retains the members of an owner that is known to be gone, although we may not read it. */
  abandon(budget: Budget, ref: OwnerRef): void {
    if (budget.retainsDeletedOwners) this.timers.noteGone(budget.namespace, ref);
    else this.members.abandon(budget, ref);
  }

  async budgets(namespace: string, deadline: Deadline, trust = IF_FRESH): Promise<readonly Budget[]> {
    const cache = this.caches.XPodDisruptionBudget;
    return trust(cache) ? cache.list(namespace) : await this.live.budgets(namespace, deadline);
  }

  async sharing(query: CountQuery, trust: Trust, deadline: Deadline): Promise<Sharing> {
    const [shared, unshared]: [CountQuery[], string[]] = [[], []];
    const states = query.namespaces.map(async (namespace) => {
      const consents = consentsTo(await this.budgets(namespace, deadline, trust), query.namespace);
      return { namespace, consents, exists: consents || (await this.hasNamespace(namespace, trust, deadline)) };
    });
    for (const { namespace, consents, exists } of await Promise.all(states)) {
      const part = { namespace, namespaces: [], requesterNamespace: query.namespace, windows: [] };
      if (consents) shared.push(createQuery({ ...query, ...part }));
      else if (exists) unshared.push(namespace);
    }
    return { shared, unshared };
  }

  /** The age of the oldest watch cache that counts rest on. */
  age(): number {
    return Math.max(...COUNTED_KINDS.map((kind) => this.caches[kind].age()));
  }

  isWatched(): boolean {
    return COUNTED_KINDS.every((kind) => this.caches[kind].isWatched());
  }

  /** The kinds whose watch caches no verdict may use, and why not. These are the labels of a metric. */
  staleKinds(): { readonly kind: string; readonly cause: "NoProof" | "WatchFailing" }[] {
    return COUNTED_KINDS.filter((kind) => !this.caches[kind].isFresh()).map((kind) => ({
      kind,
      cause: this.caches[kind].isWatched() ? "NoProof" : "WatchFailing",
    }));
  }

  /** The cache of namespaces may be far behind, so a namespace is absent only if the other caches have nothing in it. */
  private async hasNamespace(namespace: string, trust: Trust, deadline: Deadline): Promise<boolean> {
    const { caches, live } = this;
    if (trust(caches.Namespace) && caches.Namespace.get("", namespace)) return true;
    const isEmpty = (["Pod", ...OWNER_KINDS] as const).every(
      (kind) => trust(caches[kind]) && caches[kind].list(namespace).length === 0,
    );
    return !(trust(caches.Namespace) && isEmpty) && (await live.namespace(namespace, deadline)) !== undefined;
  }

  private liveCountAfter({ query, workloads }: Count): (records: Records, deadline: Deadline) => Promise<Found> {
    return async (records, deadline) => {
      // It must take all the pods of these workloads, so that none of them looks lost.
      const owned = workloads.flatMap(({ pods, members }) => [...pods.values(), ...members.values()]);
      const everyPod = widenedTo(query.selector, owned);
      const found = findWorkloads(await loadLiveSnapshot(this, query, records, everyPod, deadline), query, this.now());
      this.timers.noteAbsences(query.namespace, found.workloads);
      return found;
    };
  }

  private now(): Now {
    return { monotonic: this.clock.now(), wallTime: this.clock.wallTime() };
  }
}
