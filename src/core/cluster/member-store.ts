// Loads, saves and deletes the records of members, which all of a cluster's replicas share.

import { BoundedMap } from "../../support/bounded-map.js";
import { messageOf } from "../../support/errors.js";
import { reach } from "../../support/telemetry/rare-branches.js";
import type { Clock } from "../../support/time/clock.js";
import { type Deadline, unlessAborted, within } from "../../support/time/deadline.js";
import { Loop } from "../../support/time/loop.js";
import { createGate, mapPooled } from "../../support/time/pool.js";
import { createSlicer, mapInSlices } from "../../support/time/slices.js";
import { isNewer, retryOnConflict, type Store } from "../cache/store.js";
import { createWatchCache, type WatchCache } from "../cache/watch-cache.js";
import { TRUST_MS } from "../cache/watch-caches.js";
import type { Found } from "../members/find-workloads.js";
import { longestForgettingMs } from "../members/forgetting.js";
import {
  idOfRequester,
  isOwnerRecord,
  isOwnerRecordName,
  isUnder,
  type Member,
  type MemberRecord,
  nameOfOwnerRecord,
  nameOfSelectorRecord,
  type OwnerRecord,
  type RecordChange,
  type StoredMembers,
} from "../members/records.js";
import { budgetSelector, type Scope } from "../model/group.js";
import { keyOfOwner } from "../model/owner.js";
import { isJob, isPresent, type OwnerRef } from "../model/pod.js";
import { type CountQuery, needsMembers } from "../model/query.js";
import type { Runtime } from "../model/runtime.js";
import { RefusalError } from "../model/verdict.js";
import { IF_FRESH, type OwnerReader, OwnerSearch, type Timers, type Trust } from "./owners.js";

/** For each namespace. Jobs, and budgets that are not enforced, may use only half. */
export const MAX_OWNER_RECORDS = 5_000;
const MAX_NAMESPACES_READ = 10_000;
const SAVE_MS = 5_000;
const SAVE_PAUSE_MS = 1_000;
const CLEANUP_MS = 5_000;
/** A record stays this long after its budget is deleted, so that one which is made again finds it. */
const UNBUDGETED_MS = 60_000;
/** Peers stop asking a moment after their own budgets are deleted. One that still asks after this means it. */
const STILL_ASKING_MS = 20_000;
const RENEW_MS = 3_600_000;
const UNRENEWED_MS = 24 * RENEW_MS;
/** For a record that cannot be read, and for a copy, which a replica of release 0.3.0 writes again while it runs. */
const USELESS_MS = 900_000;

export interface MemberStorage {
  readonly store: Store<MemberRecord | undefined>;
  readonly cache: WatchCache<StoredMembers>;
}

/** A record's key is the namespace in its name, which even a damaged one has. */
export function namespaceOfRecord({ name }: StoredMembers): string {
  return name.split("-").slice(3).join("-");
}

export function createMemberCache(clock: Clock): WatchCache<StoredMembers> {
  return createWatchCache(clock, TRUST_MS, namespaceOfRecord);
}

/** One namespace's records by name, and when they were known to be current. */
export interface Records {
  readonly byName: Map<string, StoredMembers>;
  readonly asOf: number;
}

/** Counts from live reads, to find what must be written. */
type FindUnsaved = (records: Records, deadline: Deadline) => Promise<Found>;

interface Usage {
  version: string;
  changedAt: number;
  budgetedAt: number;
  askedAt: number;
}

export class MemberStore {
  /** By namespace: our last live read and our writes since, which the cache may be behind. */
  private readonly latest = new BoundedMap<Records & { readonly departed: ReadonlySet<string> }>(MAX_NAMESPACES_READ);
  /** By namespace and selector: the last save in line. */
  private readonly saving = new Map<string, Promise<unknown>>();
  /** The saves in the background that are under way, or have just ended. */
  private readonly paused = new Set<string>();
  private readonly inBackground = createGate(4);
  /** By a record's name. */
  private usages = new Map<string, Usage>();

  constructor(
    private readonly storage: MemberStorage,
    private readonly owners: OwnerReader,
    private readonly timers: Timers,
    private readonly runtime: Pick<Runtime, "clock" | "onError">,
  ) {}

  /**
   * `departed` are the ids of reservations whose pods have gone. A pod is saved before it is approved, so a record
   * that is read after its pod went has it, while the cache of records may not yet.
   */
  async load(scope: Scope, trust: Trust, departed: readonly string[], deadline: Deadline): Promise<Records> {
    const { cache } = this.storage;
    const latest = this.latest.get(scope.namespace);
    if (departed.some((id) => !latest?.departed.has(id))) {
      reach("members are read live after a pod has gone");
      return await this.loadLive(scope, deadline, departed);
    }
    if (!trust(cache)) return await this.loadLive(scope, deadline);

    const asOf = this.runtime.clock.now() - cache.age();
    const byName = new Map(cache.withKey("", scope.namespace).map((stored) => [stored.name, stored]));
    for (const own of latest && latest.asOf >= asOf ? latest.byName.values() : []) {
      if (isNewer(own.version, byName.get(own.name)?.version ?? "")) byName.set(own.name, own);
    }
    return { byName, asOf };
  }

  private async loadLive(scope: Scope, deadline: Deadline, departed?: readonly string[]): Promise<Records> {
    const { store, cache } = this.storage;
    const { namespace } = scope;
    const asOf = this.runtime.clock.now();
    // What release 0.2.0 wrote lacks the label that the list goes by. It is deleted once imported, so it is read first.
    const toImport = cache.isFresh()
      ? cache.withKey("", namespace).filter(({ name }) => !isOwnerRecordName(name))
      : [await store.read(nameOfSelectorRecord(scope), deadline)].filter((stored) => stored !== undefined);
    const listed = await store.list(namespace, deadline);
    const byName = new Map([...toImport, ...listed].map((stored) => [stored.name, stored]));

    const latest = this.latest.get(namespace);
    if (!latest || latest.asOf <= asOf) {
      this.latest.set(namespace, { byName: new Map(byName), asOf, departed: new Set(departed ?? latest?.departed) });
    }
    return { byName, asOf };
  }

  /** Resolves once what the pods show now is stored. */
  save(query: CountQuery, findUnsaved: FindUnsaved, { signal }: Deadline): Promise<void> {
    const key = `${query.namespace}/${budgetSelector(query).key}/${query.isEnforced}`;
    const work = (deadline: Deadline): Promise<void> =>
      retryOnConflict("the Leases that remember members", async () => {
        const records = await this.loadLive(query, deadline);
        return await this.writeAll(query, records, await findUnsaved(records, deadline), deadline);
      });
    const saved = Promise.resolve(this.saving.get(key)).then(() => within(this.runtime.clock, SAVE_MS, signal, work));
    const ended: Promise<unknown> = saved
      .catch(() => undefined)
      .then(() => this.saving.get(key) === ended && this.saving.delete(key));
    this.saving.set(key, ended);
    const late = (): Error => new RefusalError("ApiUnavailable", "the API server did not store the members in time");
    return unlessAborted(saved, signal, late);
  }

  saveLater(query: CountQuery, findUnsaved: FindUnsaved): void {
    const key = [query.namespace, query.selector.key, idOfRequester(query)].join("/");
    this.later(key, query, (deadline) => this.save(query, findUnsaved, deadline));
  }

  /** For an owner that is known to be gone, although we may not read it. */
  abandon(scope: Scope, ref: OwnerRef): void {
    const name = nameOfOwnerRecord(scope.namespace, keyOfOwner(ref));
    const mark = async (deadline: Deadline): Promise<boolean> => {
      const previous = (await this.loadLive(scope, deadline)).byName.get(name);
      if (!isOwnerRecord(previous?.value)) return true;
      const members = previous.value.members.map((member) => ({ ...member, isAbandoned: true }));
      return await this.write(scope, { name, previous, value: { ...previous.value, members } }, deadline);
    };
    this.later(name, scope, (deadline) => retryOnConflict(`the Lease ${name}`, () => mark(deadline)));
  }

  private later(key: string, { namespace }: Scope, work: (deadline: Deadline) => Promise<void>): void {
    const { clock, onError } = this.runtime;
    if (this.paused.has(key)) return;
    this.paused.add(key);
    void this.inBackground(() => within(clock, SAVE_MS, undefined, work))
      .catch((error) => onError(`cannot remember the members in namespace ${namespace}: ${messageOf(error)}`))
      .then(() => clock.after(SAVE_PAUSE_MS, () => this.paused.delete(key)));
  }

  /** Returns false if another replica wrote first. */
  private async writeAll(query: CountQuery, { byName }: Records, found: Found, deadline: Deadline): Promise<boolean> {
    let total = [...byName.keys()].filter(isOwnerRecordName).length;
    const possible = found.unsaved.filter(({ previous, value }) => {
      const isMinor = !query.isEnforced || (value && isJob(value.ref));
      if (!previous && total >= MAX_OWNER_RECORDS / (isMinor ? 2 : 1)) return false;
      if (!previous) total++;
      return true;
    });
    const written = await mapPooled(possible, 4, ({ name, previous, value }) => {
      const renewals = isOwnerRecord(previous?.value) ? previous.value.renewals : 0;
      const next = value && { ...value, renewals: this.isBudgeted(value) ? undefined : renewals };
      return this.write(query, { name, previous, value: next }, deadline);
    });
    if (written.includes(false)) return false;
    if (possible.length < found.unsaved.length) {
      const message = `namespace ${query.namespace} has too many owners to remember. It lifts when spec.expectedPods is set.`;
      throw new RefusalError("Overloaded", message);
    }
    // A conflict here means that another replica has imported the record too.
    await mapPooled(found.imported, 4, (previous) =>
      this.write(query, { name: previous.name, previous, value: undefined }, deadline),
    );
    return true;
  }

  /** Returns false if another replica wrote first. */
  private async write(scope: Scope, { name, previous, value }: RecordChange, deadline: Deadline): Promise<boolean> {
    const { store } = this.storage;
    const result = value
      ? await store.write(name, value, previous, deadline)
      : previous && (await store.remove(previous, deadline));
    if (result === "conflict") return false;
    const known = this.latest.get(scope.namespace)?.byName;
    if (typeof result === "object") known?.set(name, result);
    else known?.delete(name);
    return true;
  }

  /** A record that no budget here covers is kept for as long as peers ask for it. */
  noteAsked(names: readonly string[]): void {
    for (const name of names) {
      const usage = this.usages.get(name);
      if (usage) usage.askedAt = this.runtime.clock.now();
    }
  }

  /** Deletes the records that no budget needs any more, and those whose owners have gone, until the signal aborts. */
  keepClean(signal: AbortSignal): Promise<void> {
    const step = (stopping: AbortSignal): Promise<number> => this.cleanAll(stopping).then(() => CLEANUP_MS);
    return new Loop({ ...this.runtime, step, task: "tidy the members", retryMs: CLEANUP_MS }).run(signal);
  }

  private async cleanAll(signal: AbortSignal): Promise<void> {
    const { clock, onError } = this.runtime;
    const { cache } = this.storage;
    if (!cache.isFresh() || !this.owners.caches.XPodDisruptionBudget.isFresh()) return;
    const unseen = { version: "", changedAt: 0, budgetedAt: clock.now(), askedAt: Number.NEGATIVE_INFINITY };
    const records = cache.all().map((stored) => ({ stored, usage: this.usages.get(stored.name) ?? { ...unseen } }));
    this.usages = new Map(records.map(({ stored, usage }) => [stored.name, usage]));
    await mapInSlices(records, createSlicer(clock), ({ stored, usage }) =>
      within(clock, CLEANUP_MS, signal, (deadline) => this.clean(stored, usage, deadline)).catch(
        (error) => signal.aborted || onError(`cannot tidy the Lease ${stored.name}: ${messageOf(error)}`),
      ),
    );
  }

  private async clean(stored: StoredMembers, usage: Usage, deadline: Deadline): Promise<void> {
    const { store } = this.storage;
    const { value } = stored;
    const now = this.runtime.clock.now();
    if (usage.version !== stored.version) {
      Object.assign(usage, { version: stored.version, changedAt: now });
    }

    if (!isOwnerRecord(value)) {
      const awaitsImport = value && !value.isCopy;
      const isUnused = now - Math.max(usage.changedAt, usage.askedAt) > (awaitsImport ? UNRENEWED_MS : USELESS_MS);
      if (isUnused) await store.remove(stored, deadline);
    } else if (await this.hasLostItsOwner(value, deadline)) await store.remove(stored, deadline);
    else if (this.isBudgeted(value)) usage.budgetedAt = now;
    else await this.cleanUnbudgeted(stored, value, usage, deadline);
  }

  /** Only the replica that a peer asks knows of it, so that one renews the record where the others can see it. */
  private async cleanUnbudgeted(
    stored: StoredMembers,
    value: OwnerRecord,
    { changedAt, budgetedAt, askedAt }: Usage,
    deadline: Deadline,
  ): Promise<void> {
    const { store } = this.storage;
    const now = this.runtime.clock.now();
    const isForPeers = value.renewals !== undefined;
    const isRenewalDue = isForPeers
      ? now - changedAt > RENEW_MS && askedAt > changedAt
      : askedAt > budgetedAt + STILL_ASKING_MS;
    const isUnused = isForPeers ? now - changedAt > UNRENEWED_MS : now - budgetedAt > UNBUDGETED_MS;
    const renewed = { ...value, renewals: (value.renewals ?? 0) + 1 };
    if (isRenewalDue) await store.write(stored.name, renewed, stored, deadline);
    else if (isUnused) await store.remove(stored, deadline);
  }

  private async hasLostItsOwner(record: OwnerRecord, deadline: Deadline): Promise<boolean> {
    const { namespace, ref, members } = record;
    const exists = ({ name, uid }: Member): boolean => {
      const pod = this.owners.caches.Pod.get(namespace, name);
      return pod?.uid === uid && isPresent(pod);
    };
    // If one of its pods exists, assume that the owner does, and skip the API call.
    if (members.some(exists)) return false;
    // Counts report an owner that cannot be read.
    const owner = await new OwnerSearch(this.owners, namespace, IF_FRESH, deadline).resolve(ref).catch(() => ref);
    if (owner?.uid === ref.uid) return false;
    if (!record.isHeld) return true;
    const goneMs = this.runtime.clock.now() - this.timers.noteGone(namespace, ref);
    return goneMs >= longestForgettingMs(Object.values(record.askers));
  }

  private isBudgeted({ namespace, members }: OwnerRecord): boolean {
    return this.owners.caches.XPodDisruptionBudget.list(namespace)
      .filter((budget) => needsMembers(budget, budget.expectedPods))
      .some(({ selector }) => members.some((member) => isUnder(selector, member)));
  }
}
