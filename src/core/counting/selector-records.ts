// Release 0.2.0 keeps one record for each selector or group. We take its members over, and keep a copy in its format,
// so that a replica of that release, beside us or after a rollback, misses the same members as we do.
import type { Query } from "../budget/counts.js";
import { groupOf, nameOfGroup, narrow } from "../budget/group.js";
import { labelsThatMatch } from "../budget/labels.js";
import { isJob } from "../budget/pod.js";
import { matches, type Selector, salvageSelector } from "../budget/selector.js";
import { isPresent, isUnder, type Member } from "./members.js";
import {
  type Change,
  nameOfSelectorRecord,
  type OwnerEntry,
  type OwnerRecord,
  type SelectorRecord,
  type Stored,
} from "./records.js";
import type { Workload } from "./workloads.js";

/** For each namespace. */
export const MAX_COPIES = 500;
const MAX_UNNAMED = 5_000;

export interface FoundRecord {
  readonly stored: Stored;
  readonly value: SelectorRecord;
  readonly query: Query;
}

/** What a record that release 0.2.0 wrote says of one owner. */
export interface Import {
  readonly entry: OwnerEntry;
  readonly selector: Selector;
}

const queries = new WeakMap<SelectorRecord, Query>();

export function queryOfRecord(record: SelectorRecord): Query {
  const { namespace, selector, group } = record;
  const query = queries.get(record) ?? {
    namespace,
    selector: salvageSelector(selector).selector,
    group: group && { ...group, parent: salvageSelector(group.parent).selector },
  };
  queries.set(record, query);
  return query;
}

const asksForAllGroups = ({ group, groupBy = [] }: Query): boolean => !group && groupBy.length > 0;

export function selectorRecordsFor(query: Query, records: ReadonlyMap<string, Stored>): FoundRecord[] {
  const candidates = asksForAllGroups(query) ? [...records.values()] : [records.get(nameOfSelectorRecord(query))];
  return candidates.flatMap((stored) => {
    if (!stored?.value || !("owners" in stored.value)) return [];
    const own = queryOfRecord(stored.value);
    const isOurGroup = own.group?.parent.key === query.selector.key && own.group.keys.join() === query.groupBy?.join();
    return isOurGroup || !asksForAllGroups(query) ? { stored, value: stored.value, query: own } : [];
  });
}

/** The places of the scale that may have been the selector's, and that no pod shows to be. */
function unaccountedFor(
  { ref, scale = 0, pools }: Workload,
  accounted: readonly Member[],
): Pick<Member, "name" | "uid">[] {
  const held = new Set(accounted.map(({ pool }) => pool));
  const ordinals = [...pools.keys()].filter((pool) => !held.has(pool) && pool.startsWith(`${ref.name}-`));
  const length = Math.min(scale - accounted.length, MAX_UNNAMED);
  return Array.from({ length }, (_, index) => ({ name: ordinals[index] ?? ref.name, uid: `${index}-${ref.uid}` }));
}

/** Adds the members that 0.2.0 misses and we do not. All that it knows of their labels is that they matched. */
export function withImported(
  workload: Workload,
  members: Member[],
  { entry, selector }: Import,
  isFirst: boolean,
): Member[] {
  if (workload.isBesideScale || !(entry.members || isFirst)) return members;

  const isSelected = ({ labels }: Member): boolean => matches(selector, labels);
  const theirs =
    entry.members ??
    unaccountedFor(
      workload,
      members.filter((one) => isSelected(one) || !one.neverReady),
    );
  const lost = theirs.filter(({ uid }) => !isPresent(workload.pods.get(uid)));
  if (lost.length === 0) return members;

  const labels = labelsThatMatch(selector);
  const known = new Set([...theirs.map(({ uid }) => uid), ...(entry.retired ?? [])]);
  const successors = entry.members ? members.filter((member) => isSelected(member) && !known.has(member.uid)) : [];
  const ours = new Set(members.map(({ uid }) => uid));
  const added = lost.filter(({ uid }) => !ours.has(uid)).slice(successors.length);
  const isLost = (member: Member): boolean => lost.some(({ uid }) => uid === member.uid);
  return [
    ...members.map((member) => (isLost(member) ? { ...member, labels: { ...labels, ...member.labels } } : member)),
    ...added.map(({ name, uid }) => ({ name, uid, labels, pool: workload.pools.has(name) ? name : undefined })),
  ];
}

export interface Remembered {
  readonly workload: Workload;
  readonly record: OwnerRecord | undefined;
}

/** What 0.2.0 would have stored of the workload. Where we store nothing, an entry without members is left as it is. */
function entryFor({ workload, record }: Remembered, query: Query, earlier: SelectorRecord | undefined): OwnerEntry[] {
  const { owner, scale, pods } = workload;
  if (!owner || workload.isBesideScale || isJob(owner)) return [];
  if (!record) return earlier?.owners.filter(({ ref, members }) => ref.uid === owner.uid && !members) ?? [];
  const members = record.members.filter((member) => isUnder(query.selector, member));
  if (members.length === 0) return [];
  if (scale !== undefined && !query.group) {
    return owner.labels && matches(query.selector, owner.labels) ? [] : [{ ref: record.ref }];
  }
  const uids = new Set(members.map(({ uid }) => uid));
  const retired = [...pods.values()].filter((pod) => !uids.has(pod.uid) && matches(query.selector, pod.labels));
  const named = members.map(({ name, uid }) => ({ name, uid }));
  return [{ ref: record.ref, members: named, ...(retired.length > 0 && { retired: retired.map(({ uid }) => uid) }) }];
}

/** Of all a budget's groups, only those that miss a member get a copy. */
function groupsWithVacancies(whole: Query, remembered: readonly Remembered[]): Query[] {
  const { selector, groupBy = [] } = whole;
  const vacant = remembered.flatMap(({ workload, record }) =>
    (record?.members ?? []).filter(
      ({ uid, labels }) => !isPresent(workload.pods.get(uid)) && matches(selector, labels),
    ),
  );
  const byGroup = new Map(vacant.map(({ labels }) => [nameOfGroup(groupOf(selector, groupBy, labels)), labels]));
  return [...byGroup.values()].slice(0, MAX_COPIES).map((labels) => narrow({ ...whole, groupBy }, labels));
}

function spell(owners: readonly OwnerEntry[]): string {
  const each = owners.map(({ ref, members }) => [ref.uid, ...(members ?? []).map(({ uid }) => uid).sort()].join());
  return each.sort().join(" ");
}

export function copiesDue(query: Query, remembered: readonly Remembered[], found: readonly FoundRecord[]): Change[] {
  const exists = new Set(
    remembered
      .flatMap(({ workload, record }) => (record ? [...workload.pods.values()] : []))
      .filter(isPresent)
      .map(({ uid }) => uid),
  );
  const missesOne = ({ owners }: SelectorRecord): boolean =>
    owners.some(({ members }) => members?.some(({ uid }) => !exists.has(uid)));
  // Those that still have to be marked come first, so that each round gets further.
  const doubtful = found
    .filter(({ value }) => missesOne(value))
    .sort((a, b) => Number(a.value.isCopy ?? 0) - Number(b.value.isCopy ?? 0));
  const wanted = asksForAllGroups(query)
    ? [...groupsWithVacancies(query, remembered), ...doubtful.slice(0, MAX_COPIES).map((each) => each.query)]
    : [query];
  const earlierByName = new Map(found.map((each) => [each.stored.name, each]));
  return [...new Map(wanted.map((each) => [nameOfSelectorRecord(each), each]))].flatMap(([name, own]) => {
    const earlier = earlierByName.get(name);
    const owners = remembered.flatMap((each) => entryFor(each, own, earlier?.value));
    // Until a record that misses a member is marked as a copy, we would take that member over again once we forgot it.
    const needsMark = earlier && !earlier.value.isCopy && missesOne(earlier.value);
    if (!needsMark && spell(owners) === spell(earlier?.value.owners ?? [])) return [];
    const group = own.group && { ...own.group, parent: own.group.parent.written };
    const value = { namespace: own.namespace, selector: own.selector.written, group, owners, isCopy: true };
    return { name, previous: earlier?.stored, value: owners.length > 0 ? value : undefined };
  });
}
