// Works out each owner's members from its pods and its record, and what should be stored of them.

import { keysOf } from "../model/group.js";
import { keyOfOwner } from "../model/owner.js";
import { isPresent, type Pod } from "../model/pod.js";
import type { CountQuery } from "../model/query.js";
import { labelValue } from "../model/selector.js";
import { RefusalError } from "../model/verdict.js";
import { forget, forgettableIn, ownersWithMembers } from "./forgetting.js";
import { type Import, importsIn, recordsToImport, withImported } from "./import.js";
import {
  idOfRequester,
  isOwnerRecord,
  isOwnerRecordName,
  isUnder,
  type Member,
  nameOfOwnerRecord,
  nameOfSelectorRecord,
  type OwnerRecord,
  type RecordChange,
  type Requester,
  type StoredMembers,
} from "./records.js";
import { domainOfPod, type Now, recordsUnder, type Snapshot } from "./snapshot.js";
import { currentMembers, type Rules } from "./succession.js";
import { followsTemplate, isUnreadable, Members, type OwnedPods, splitByScale, type Workload } from "./workload.js";

const MAX_REQUESTERS = 256;

/** The members of every owner that may have some under a selector. */
export interface Found {
  readonly workloads: readonly Workload[];
  /** The writes that would bring the owners' records up to date. */
  readonly unsaved: readonly RecordChange[];
  /** The records of release 0.2.0 that say nothing more once those writes are made. */
  readonly imported: readonly StoredMembers[];
  /** The names of all the records that were used. */
  readonly recordNames: readonly string[];
  /** Why there may be more owners. */
  readonly error: unknown;
}

/** What was known of one workload before this count. */
interface Earlier {
  readonly record: OwnerRecord | undefined;
  readonly requesters: Requesters;
  readonly imports: readonly Import[];
  readonly absentMs: Rules["vacantMs"];
  readonly exists: Rules["exists"];
}

/** The budgets that need one workload's members. */
interface Requesters {
  readonly askers: OwnerRecord["askers"];
  readonly all: readonly Requester[];
  /** The label keys that any of them reads. */
  readonly keys: readonly string[];
  /** Those that say which member a pod fills. A budget that is not enforced has no say beside one that is. */
  readonly decidingKeys: readonly string[];
}

function keysOfAll(requesters: readonly Requester[]): string[] {
  return [...new Set(requesters.flatMap(({ keys }) => keys))];
}

function requestersWith(stored: OwnerRecord["askers"], query: CountQuery): Requesters {
  const own = {
    keys: keysOf(query),
    forgetSeconds: query.forgetting?.afterSeconds,
    isIdle: !query.isEnforced || undefined,
    needsDomains: query.topologyKey ? true : undefined,
  };
  const entries = Object.entries({ ...stored, [idOfRequester(query)]: own }).slice(-MAX_REQUESTERS);
  const all = entries.map(([, requester]) => requester);
  const enforced = all.filter(({ isIdle }) => !isIdle);
  const decidingKeys = keysOfAll(enforced.length > 0 ? enforced : all);
  return { askers: Object.fromEntries(entries), all, keys: keysOfAll(all), decidingKeys };
}

/**
 * A DaemonSet's number falls when a node is tainted or deleted, which nobody asked of the DaemonSet. So its members
 * last until they are forgotten, unless someone has changed where it runs.
 */
function limitOf({ owner, scale }: OwnedPods, stored: OwnerRecord | undefined): number | undefined {
  if (scale === undefined || !owner?.daemon) return scale;
  const { placement, misscheduled } = owner.daemon;
  if (!stored?.peak) return scale + misscheduled;
  const wasMoved = placement && stored.peak.placement && placement !== stored.peak.placement;
  return wasMoved ? scale : Math.max(scale, stored.peak.places);
}

/** A Job replaces no more pods than it still needs. Its status may be ahead of our cache, so only a save acts on that. */
function withinJobsNeed({ owner, pods }: OwnedPods, members: readonly Member[]): readonly Member[] {
  const unneeded = members.length - (owner?.stillNeeds ?? members.length);
  if (unneeded <= 0) return members;
  const ended = new Set(members.filter(({ uid }) => !isPresent(pods.get(uid))).slice(0, unneeded));
  return members.filter((member) => !ended.has(member));
}

/** Notes which domain the member's pod is in. What is noted stays when the pod or its node has gone. */
function withDomain(member: Member, pod: Pod, key: string | undefined, domain: string | undefined): Member {
  const current = pod.ready && member.formerDomains ? { ...member, formerDomains: undefined } : member;
  if (!key || !domain || domain === labelValue(member.domains ?? {}, key)) return current;
  return { ...current, domains: { ...member.domains, [key]: domain } };
}

/** Whether the record says anything that a later count could not work out from the owner alone. */
function isWorthStoring(owned: OwnedPods, record: OwnerRecord, total: number, { all, keys }: Requesters): boolean {
  const { members, isHeld, peak } = record;
  if (members.length === 0) {
    // An empty record still says that a Failed pod has been forgotten.
    const hasNoNumber = owned.scale === undefined && owned.owner?.stillNeeds === undefined;
    return hasNoNumber && owned.pods.values().some(({ phase }) => phase === "Failed");
  }
  // No template tells where a pod was, and a retained workload may lose its template at any time.
  if (isHeld || peak || all.some(({ needsDomains }) => needsDomains)) return true;
  return owned.scale === undefined || total > owned.scale || !followsTemplate(owned, members, keys);
}

function peakOf(owned: OwnedPods, places: number, earlier: OwnerRecord | undefined): OwnerRecord["peak"] {
  if (!owned.owner) return earlier?.peak;
  const daemon = owned.scale === undefined ? undefined : owned.owner.daemon;
  return daemon && { places, placement: daemon.placement ?? earlier?.peak?.placement };
}

function findMembers(owned: OwnedPods, earlier: Earlier, snapshot: Snapshot, query: CountQuery): Workload {
  const { ref, pods, pools } = owned;
  const { askers, all: requesters, decidingKeys: keys } = earlier.requesters;
  const limit = limitOf(owned, earlier.record);
  const rules = { keys, limit, exists: earlier.exists, vacantMs: earlier.absentMs };

  let members = currentMembers(owned, earlier.record?.members, rules);
  if (earlier.imports.length > 0) {
    const add = (known: Member[], each: Import): Member[] => withImported(owned, known, each, !earlier.record);
    members = currentMembers(owned, earlier.imports.reduce(add, [...members.values()]), rules);
  }
  for (const member of requesters.some(({ needsDomains }) => needsDomains) ? members.values() : []) {
    const pod = pods.get(member.uid);
    if (pod) {
      members.put(withDomain(member, pod, query.topologyKey, domainOfPod(snapshot, query, pod)));
    }
  }

  const all = [...members.values()];
  const absent = forgettableIn(owned, members);
  const absentMs = new Map(absent.map((member) => [member, earlier.absentMs(member)]));
  const { expected, kept, nextInMs } = forget(owned, all, absentMs, query, requesters);
  const membersOf = (list: readonly Member[]): Members => (list === all ? members : new Members(pools, limit, list));
  const record = {
    namespace: query.namespace,
    ref: { apiVersion: ref.apiVersion, kind: ref.kind, name: ref.name, uid: ref.uid },
    isBesideScale: owned.isBesideScale || undefined,
    isHeld: query.retainsDeletedOwners || undefined,
    members: withinJobsNeed(owned, kept),
    askers,
    peak: peakOf(owned, Math.min(limit ?? 0, kept.length), earlier.record),
  };
  return {
    ...owned,
    members: membersOf(expected),
    forgettable: new Set(absent.map(({ uid }) => uid)),
    record: isWorthStoring(owned, record, membersOf(kept).total, earlier.requesters) ? record : undefined,
    forgetsInMs: nextInMs,
  };
}

function hasSameContent(a: OwnerRecord | undefined, b: OwnerRecord | undefined): boolean {
  if (!a || !b) return a === b;
  if (!Bun.deepEquals([a.askers, a.peak, a.ref.uid], [b.askers, b.peak, b.ref.uid])) return false;
  const sorted = ({ members }: OwnerRecord): Member[] =>
    members.toSorted((one, other) => (one.uid < other.uid ? -1 : 1));
  // Members keep their order, so there is seldom a need to sort.
  return Bun.deepEquals(a.members, b.members) || Bun.deepEquals(sorted(a), sorted(b));
}

function changeFor(workload: Workload, previous: StoredMembers | undefined, query: CountQuery): RecordChange[] {
  const { key, record } = workload;
  const stored = isOwnerRecord(previous?.value) ? previous.value : undefined;
  const isNeeded = previous ? stored : record?.members.some((member) => isUnder(query.selector, member));
  if (!isNeeded || isUnreadable(workload) || hasSameContent(record, stored)) return [];
  return [{ name: nameOfOwnerRecord(query.namespace, key), previous, value: record }];
}

function damageIn(query: CountQuery, records: readonly StoredMembers[]): RefusalError | undefined {
  const damaged = records.find(
    ({ name, value }) => !value && (isOwnerRecordName(name) || name === nameOfSelectorRecord(query)),
  );
  if (!damaged) return undefined;
  const message = `the Lease ${damaged.name}, which remembers members, is damaged or from a newer release. It lifts in 15 minutes, or when you delete that Lease.`;
  return new RefusalError("LeaseUnreadable", message);
}

/** A budget that changes its `deletedOwnerPolicy` starts from what was remembered under the other. */
function underOtherPolicy(query: CountQuery, records: Snapshot["records"]): Map<string, OwnerRecord> {
  const others = recordsUnder(query, records).filter(({ isHeld = false }) => isHeld !== query.retainsDeletedOwners);
  return new Map(others.map((record) => [`${record.ref.uid}/${!record.isBesideScale}`, { ...record, askers: {} }]));
}

export function findWorkloads(snapshot: Snapshot, query: CountQuery, now: Now): Found {
  const records = [...(snapshot.records?.values() ?? [])];
  const toImport = recordsToImport(query, snapshot.records);
  const imports = Map.groupBy(toImport.flatMap(importsIn), ({ entry }) => keyOfOwner(entry.ref));
  const inherited = underOtherPolicy(query, snapshot.records);
  let existing: ReadonlySet<string> | undefined;
  const exists = (uid: string): boolean => {
    existing ??= new Set(snapshot.pods.filter(isPresent).map((pod) => pod.uid));
    return existing.has(uid);
  };

  // Few owners have ever had a pod beside their scale.
  const remembersAnyBeside = records.some(({ value }) => isOwnerRecord(value) && value.isBesideScale);
  const allOwned = ownersWithMembers(snapshot, query, now).flatMap((state) =>
    splitByScale(state, query.retainsDeletedOwners, remembersAnyBeside),
  );

  const unsaved: RecordChange[] = [];
  const recordNames = toImport.map(({ name }) => name);
  const queryAlone = requestersWith({}, query);
  const workloads = allOwned.map((owned) => {
    const { key, ref, isBesideScale } = owned;
    const previous = records.length > 0 ? snapshot.records?.get(nameOfOwnerRecord(query.namespace, key)) : undefined;
    const absentSince = snapshot.absentSince.get(key);
    const stored = isOwnerRecord(previous?.value) ? previous.value : undefined;
    const record = stored ?? (inherited.size > 0 ? inherited.get(`${ref.uid}/${!isBesideScale}`) : undefined);
    const earlier = {
      record,
      requesters: record ? requestersWith(record.askers, query) : queryAlone,
      imports: (imports.size > 0 && imports.get(keyOfOwner(ref))) || [],
      absentMs: ({ uid }: Member) => now.monotonic - (absentSince?.get(uid) ?? now.monotonic),
      exists,
    };
    const workload = findMembers(owned, earlier, snapshot, query);
    if (previous) recordNames.push(previous.name);
    if (snapshot.records) unsaved.push(...changeFor(workload, previous, query));
    return workload;
  });

  const error = snapshot.recordsError ?? damageIn(query, records) ?? snapshot.ownersError;
  const isComplete = error === undefined && workloads.every((workload) => !workload.error);
  return { workloads, unsaved, imported: isComplete ? toImport : [], recordNames, error };
}
