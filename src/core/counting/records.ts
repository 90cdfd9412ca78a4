import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { Query } from "../budget/counts.js";
import { digestOf, digestOfText } from "../budget/digest.js";
import { type Group, wholeSelector } from "../budget/group.js";
import type { OwnerRef } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import { isNewer } from "../budget/resource-version.js";
import type { LabelSelector } from "../budget/selector.js";
import { createMirror, type Mirror } from "../cache/mirror.js";
import { TRUST_MS } from "../cache/mirrors.js";
import { keyOfOwner, nameOfOwner } from "../cache/owner.js";
import type { RecordStore, StoredRecord } from "../cache/records.js";
import type { Member } from "./members.js";
import type { WorkloadRef } from "./workloads.js";

const MAX_NAMESPACES = 10_000;

/** What a budget, in any cluster, needs of a record. It is stored because a peer may only ever ask one replica. */
export interface Asker {
  readonly keys: readonly string[];
  readonly forgetSeconds?: number | undefined;
  readonly isIdle?: boolean | undefined;
  readonly needsDomains?: boolean | undefined;
}

export interface OwnerRecord extends WorkloadRef {
  readonly namespace: string;
  readonly members: readonly Member[];
  readonly askers: Readonly<Record<string, Asker>>;
  /** For a DaemonSet: how many places it has had since someone last changed where it runs. */
  readonly peak?: { readonly places: number; readonly placement?: string | undefined } | undefined;
  /** Set if it is kept for peers alone. It rises while they keep asking. */
  readonly renewals?: number | undefined;
}

export interface OwnerEntry {
  readonly ref: OwnerRef;
  /** Absent for an owner whose whole scale is expected. */
  readonly members?: readonly Pick<Member, "name" | "uid">[] | undefined;
  /** The UIDs of pods that still exist and are members no more, so that they are not taken for newcomers. */
  readonly retired?: readonly string[] | undefined;
}

/** What release 0.2.0 stores: one record for each selector or group. */
export interface SelectorRecord {
  readonly namespace: string;
  readonly selector: LabelSelector;
  readonly group?: (Omit<Group, "parent"> & { readonly parent: LabelSelector }) | undefined;
  readonly owners: readonly OwnerEntry[];
  readonly renewals?: number | undefined;
  /** It says nothing that our own records do not. Release 0.2.0 drops this field whenever it writes. */
  readonly isCopy?: boolean | undefined;
}

export type MemberRecord = OwnerRecord | SelectorRecord;
export type Stored = StoredRecord<MemberRecord>;

/** A write that is due. Without a value, it deletes. */
export interface Change {
  readonly name: string;
  readonly previous: Stored | undefined;
  readonly value: MemberRecord | undefined;
}

/** One namespace's records by name, and when they were known to be current. */
export interface Recalled {
  readonly records: ReadonlyMap<string, Stored>;
  readonly asOf: number;
}

export interface RecordStorage {
  readonly store: RecordStore<MemberRecord>;
  readonly mirror: Mirror<Stored>;
}

export const isOwnerRecord = (value: MemberRecord | undefined): value is OwnerRecord =>
  value !== undefined && "ref" in value;
export const isOwnerRecordName = (name: string): boolean => name.startsWith("xpdb-owner-");

export function idOfAsker(query: Query): string {
  const { cluster = "", askerNamespace, name } = query;
  if (!name) return digestOf(wholeSelector(query));
  return askerNamespace ? `${cluster}/${askerNamespace}/${name}` : `${cluster}/${name}`;
}

export function nameOfOwnerRecord(namespace: string, { ref, isBesideScale, isHeld }: WorkloadRef): string {
  const owner = isHeld ? nameOfOwner(ref) : keyOfOwner(ref);
  return `xpdb-owner-${digestOfText(owner + (isBesideScale ? "/beside" : ""))}-${namespace}`;
}

export function nameOfSelectorRecord({ namespace, selector, group }: Query): string {
  return `xpdb-members-${group ? "g" : ""}${digestOf(selector)}-${namespace}`;
}

/** Its key is the namespace in the name, which even a damaged record has. */
export function createRecordMirror(clock: Clock): Mirror<Stored> {
  return createMirror<Stored>(clock, TRUST_MS, ({ name }) => name.split("-").slice(3).join("-"));
}

interface LiveRead extends Recalled {
  readonly records: Map<string, Stored>;
  readonly departed: ReadonlySet<string>;
}

/** Reads and writes the records of members, which all replicas share. */
export class Records {
  private readonly storage: RecordStorage;
  private readonly clock: Clock;
  /** By namespace: our last live read and our writes since, which the mirror may be behind. */
  private readonly latest = new Map<string, LiveRead>();

  constructor(storage: RecordStorage, clock: Clock) {
    this.storage = storage;
    this.clock = clock;
  }

  /**
   * `departed` are the ids of reservations whose pods have gone. A pod is remembered before it is approved,
   * so a record that is read after its pod went has it, while the mirror of records may not yet.
   */
  async recall(query: Query, departed: readonly string[] | "forDisplay", deadline: Deadline): Promise<Recalled> {
    const { mirror } = this.storage;
    const latest = this.latest.get(query.namespace);
    if (departed !== "forDisplay" && departed.some((id) => !latest?.departed.has(id))) {
      reach("members are read live after a pod has gone");
      return await this.readLive(query, deadline, departed);
    }
    if (!(departed === "forDisplay" ? mirror.isWatched() : mirror.usable()))
      return await this.readLive(query, deadline);

    const asOf = this.clock.now() - mirror.age();
    const records = new Map(mirror.withKey("", query.namespace).map((stored) => [stored.name, stored]));
    for (const own of latest && latest.asOf >= asOf ? latest.records.values() : []) {
      if (isNewer(own.version, records.get(own.name)?.version ?? "")) records.set(own.name, own);
    }
    return { records, asOf };
  }

  async readLive(query: Query, deadline: Deadline, departed?: readonly string[]): Promise<Recalled> {
    const { store, mirror } = this.storage;
    const { namespace } = query;
    const asOf = this.clock.now();
    // What release 0.2.0 wrote lacks the label that the list goes by.
    const ownName = nameOfSelectorRecord(query);
    const [listed, own] = await Promise.all([store.list(namespace, deadline), store.read(ownName, deadline)]);
    const others = mirror.withKey("", namespace).filter(({ name }) => !isOwnerRecordName(name) && name !== ownName);
    const records = new Map([...others, ...listed, ...(own ? [own] : [])].map((stored) => [stored.name, stored]));

    const latest = this.latest.get(namespace);
    if (this.latest.size > MAX_NAMESPACES) this.latest.clear();
    if (!latest || latest.asOf <= asOf) {
      this.latest.set(namespace, { records: new Map(records), asOf, departed: new Set(departed ?? latest?.departed) });
    }
    return { records, asOf };
  }

  /** Returns false if another writer came first. */
  async apply(namespace: string, { name, previous, value }: Change, deadline: Deadline): Promise<boolean> {
    const { store } = this.storage;
    const result = value
      ? await store.write(name, value, previous, deadline)
      : previous && (await store.remove(previous, deadline));
    if (result === "conflict") return false;
    const known = this.latest.get(namespace)?.records;
    if (typeof result === "object") known?.set(name, result);
    else known?.delete(name);
    return true;
  }
}
