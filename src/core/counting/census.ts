import type { Query } from "../budget/counts.js";
import { withoutKeys } from "../budget/labels.js";
import { isJob, type OwnerRef } from "../budget/pod.js";
import { RefusalError } from "../budget/verdict.js";
import { keyOfOwner } from "../cache/owner.js";
import { type Departures, holdDeletedOwners } from "./deleted-owners.js";
import type { Domains } from "./domains.js";
import type { Absences } from "./forgetting.js";
import { isPresent, isUnder, type Member } from "./members.js";
import { type Membership, membershipOf } from "./membership.js";
import {
  type Change,
  isOwnerRecord,
  isOwnerRecordName,
  nameOfOwnerRecord,
  nameOfSelectorRecord,
  type OwnerRecord,
  type Stored,
} from "./records.js";
import { copiesDue, selectorRecordsFor } from "./selector-records.js";
import {
  findWorkloads,
  INDEX_KEYS,
  isUnreadable,
  resolveOwners,
  type Workload,
  type WorkloadRef,
  type WorkloadSources,
} from "./workloads.js";

export interface Sources extends WorkloadSources {
  readonly records: ReadonlyMap<string, Stored>;
  readonly absences: Absences;
  readonly departures: Departures;
  readonly domains: Domains | undefined;
}

/** The members of every owner that may have some under a selector. */
export interface Census {
  readonly memberships: readonly Membership[];
  /** Why there may be more of them. */
  readonly errors: readonly unknown[];
  /** When the oldest view of an owner was known to be current. */
  readonly asOf: number;
  /** The names of the records that it used. */
  readonly used: readonly string[];
  /** The writes that would bring the owners' records up to date, and then their copies for release 0.2.0. */
  readonly changes: readonly Change[];
  readonly copies: readonly Change[];
}

function damageIn(query: Query, records: Sources["records"]): RefusalError[] {
  const isNeeded = (name: string): boolean => isOwnerRecordName(name) || name === nameOfSelectorRecord(query);
  return [...records.values()]
    .filter(({ name, value }) => !value && isNeeded(name))
    .map(
      ({ name }) =>
        new RefusalError(
          "LeaseUnreadable",
          `the Lease ${name}, which remembers members, is damaged or from a newer release. It lifts in 15 minutes, or when you delete that Lease.`,
        ),
    );
}

function hasSameContent(a: OwnerRecord | undefined, b: OwnerRecord | undefined): boolean {
  if (!a || !b) return a === b;
  if (!Bun.deepEquals([a.askers, a.peak, a.ref.uid], [b.askers, b.peak, b.ref.uid])) return false;
  const sorted = ({ members }: OwnerRecord): Member[] =>
    members.toSorted((one, other) => (one.uid < other.uid ? -1 : 1));
  // Members keep their order, so there is seldom a need to sort.
  return Bun.deepEquals(a.members, b.members) || Bun.deepEquals(sorted(a), sorted(b));
}

const keyOfWorkload = ({ ref, isBesideScale }: WorkloadRef): string => `${ref.uid}/${!isBesideScale}`;

/** A budget that changes its `deletedOwnerPolicy` starts from what was remembered under the other. */
function underOtherPolicy(query: Query, remembered: readonly OwnerRecord[]): Map<string, OwnerRecord> {
  const others = remembered.filter(({ isHeld }) => !isHeld !== !query.holdsDeletedOwners);
  return new Map(others.map((record) => [keyOfWorkload(record), { ...record, askers: {} }]));
}

/** An owner that has been deleted has no workload, unless the query holds it. */
async function workloadsFor(
  query: Query,
  sources: Sources,
  known: readonly OwnerRef[],
  remembered: readonly OwnerRecord[],
): Promise<Workload[]> {
  const { view, search, departures } = sources;
  const resolved = await resolveOwners(sources, known);
  const records = remembered.filter(({ isHeld }) => isHeld);
  const owners = query.holdsDeletedOwners
    ? await holdDeletedOwners(resolved, view.listed, { query, search, departures, records })
    : resolved.filter(({ owner, error }) => owner || error);
  const workloads = await findWorkloads(sources, owners);
  // Few owners have ever had a pod beside their scale.
  const remembersAny = sources.records.values().some(({ value }) => isOwnerRecord(value) && value.isBesideScale);
  return remembersAny ? workloads : workloads.filter(({ isBesideScale, pods }) => !isBesideScale || pods.size > 0);
}

export async function takeCensus(query: Query, sources: Sources): Promise<Census> {
  const { view, records, search, absences, domains } = sources;
  const { namespace, selector } = query;
  const errors: unknown[] = damageIn(query, records);
  const hasSelected = ({ members }: Pick<OwnerRecord, "members">): boolean =>
    members.some((member) => isUnder(selector, member));
  // When any other kind of pod is judged, Jobs are not even read.
  const isCounted = (ref: OwnerRef | undefined): boolean => query.judgesJob !== false || !ref || !isJob(ref);

  const older = selectorRecordsFor(query, records);
  const remembered = [...records.values()].flatMap(({ value }) =>
    isOwnerRecord(value) && isCounted(value.ref) && hasSelected(value) ? value : [],
  );
  const templates = await search.byTemplate(withoutKeys(selector, INDEX_KEYS)).catch((error) => {
    errors.push(error);
    return [];
  });
  const known = [...templates, ...[...remembered, ...older.flatMap(({ value }) => value.owners)].map(({ ref }) => ref)];
  const listed = view.listed.filter(({ owner }) => isCounted(owner));
  const workloads = await workloadsFor(query, { ...sources, view: { ...view, listed } }, known, remembered);

  let existing: ReadonlySet<string> | undefined;
  const exists = (uid: string): boolean => {
    existing ??= new Set(view.listed.filter(isPresent).map((pod) => pod.uid));
    return existing.has(uid);
  };
  const olderByOwner = Map.groupBy(
    older
      .filter(({ value }) => !value.isCopy)
      .flatMap(({ value, query: own }) => value.owners.map((entry) => ({ entry, selector: own.selector }))),
    ({ entry }) => keyOfOwner(entry.ref),
  );
  const inherited = underOtherPolicy(query, remembered);
  const memberships: Membership[] = [];
  const changes: Change[] = [];
  const used = older.map(({ stored }) => stored.name);
  for (const workload of workloads) {
    await sources.nextSlice?.();
    const name = nameOfOwnerRecord(namespace, workload);
    const previous = records.get(name);
    const stored = isOwnerRecord(previous?.value) ? previous.value : undefined;
    const imports = olderByOwner.get(keyOfOwner(workload.ref)) ?? [];
    const earlier = stored ?? inherited.get(keyOfWorkload(workload));
    const knowledge = { query, recordName: name, stored: earlier, imports, exists, absences, domains };
    const membership = membershipOf(workload, knowledge);
    const { record } = membership;
    memberships.push(membership);
    if (previous) used.push(name);
    const isNeeded = previous ? stored : record && hasSelected(record);
    if (isNeeded && !isUnreadable(workload) && !hasSameContent(record, stored))
      changes.push({ name, previous, value: record });
  }
  const isComplete = errors.length === 0 && workloads.every(({ error }) => !error);
  const copies = isComplete ? copiesDue(query, memberships, older) : [];
  return { memberships, errors, asOf: search.asOf(), used, changes, copies };
}
