// Imports the members that release 0.2.0 stored, in one record for each selector or group.

import type { Stored } from "../cache/store.js";
import { isPresent } from "../model/pod.js";
import type { CountQuery } from "../model/query.js";
import { labelsThatMatch, matches, type Selector, salvageSelector } from "../model/selector.js";
import {
  isOwnerRecord,
  type Member,
  nameOfSelectorRecord,
  type SelectorEntry,
  type SelectorRecord,
} from "./records.js";
import type { Snapshot } from "./snapshot.js";
import type { OwnedPods } from "./workload.js";

const MAX_UNNAMED = 5_000;

/** What such a record says of one owner. */
export interface Import {
  readonly entry: SelectorEntry;
  readonly selector: Selector;
}

/** The records that the query imports: its selector's, or those of all its groups. */
export function recordsToImport(query: CountQuery, records: Snapshot["records"]): Stored<SelectorRecord>[] {
  const { selector, group, groupBy } = query;
  const ownName = nameOfSelectorRecord(query);
  return [...(records?.values() ?? [])].filter((stored): stored is Stored<SelectorRecord> => {
    const { name, value } = stored;
    if (!value || isOwnerRecord(value) || value.isCopy) return false;
    if (group || groupBy.length === 0) return name === ownName;
    const isSameSelector = value.group && salvageSelector(value.group.parent).selector.key === selector.key;
    return Boolean(isSameSelector) && value.group?.keys.join() === groupBy.join();
  });
}

export function importsIn({ value }: Stored<SelectorRecord>): Import[] {
  const { selector } = salvageSelector(value.selector);
  return value.owners.map((entry) => ({ entry, selector }));
}

/** The members of the scale that may have been the selector's, and that no pod shows to be. */
function unaccountedFor(
  { ref, scale = 0, pools }: OwnedPods,
  accounted: readonly Member[],
): Pick<Member, "name" | "uid">[] {
  const filled = new Set(accounted.map(({ pool }) => pool));
  const ordinals = [...pools.keys()].filter((pool) => !filled.has(pool) && pool.startsWith(`${ref.name}-`));
  const length = Math.min(scale - accounted.length, MAX_UNNAMED);
  return Array.from({ length }, (_, index) => ({ name: ordinals[index] ?? ref.name, uid: `${index}-${ref.uid}` }));
}

/** Adds the members that 0.2.0 misses and we do not. All that it knows of their labels is that they matched. */
export function withImported(
  workload: OwnedPods,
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
