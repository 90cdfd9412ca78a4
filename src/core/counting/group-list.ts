import { type GroupScope, groupOf, nameOfGroup } from "../budget/group.js";
import { isFinished } from "../budget/pod.js";
import { type Labels, labelValue, type Scope, salvageSelector } from "../budget/selector.js";
import { RefusalError } from "../budget/verdict.js";
import type { Mirror } from "../cache/mirror.js";
import type { Mirrors } from "../cache/mirrors.js";
import { OWNER_KINDS, type Owner } from "../cache/owner.js";
import { determinesGroups, isOrdinalKey, labelsOfOrdinal } from "./group-owners.js";
import type { StoredMembership } from "./members.js";
import type { Member } from "./membership.js";

export const MAX_LISTED_GROUPS = 5_000;

function labelsOfPods(owner: Owner, keys: readonly string[]): Labels[] {
  if (!owner.scale || !determinesGroups(owner, keys)) return [];
  if (!keys.some(isOrdinalKey)) return [owner.labels ?? {}];
  const length = Math.min(owner.scale, MAX_LISTED_GROUPS + 1);
  return Array.from({ length }, (_, index) => labelsOfOrdinal(owner, (owner.firstOrdinal ?? 0) + index));
}

/** The labels of each group that has or should have pods here. It is for display: a verdict needs only its own group. */
export function listGroups(
  mirrors: Mirrors,
  records: Mirror<StoredMembership>,
  { namespace, selector }: Scope,
  keys: readonly string[],
): Labels[] {
  const owners = OWNER_KINDS.flatMap((kind) => mirrors[kind].select(namespace, selector));
  const remembered = records.all().flatMap(({ value }) => {
    const group = value?.namespace === namespace ? value.group : undefined;
    const isOurs = group?.keys.join() === keys.join() && salvageSelector(group.parent).selector.key === selector.key;
    return isOurs ? [group.labels] : [];
  });
  const pods = mirrors.Pod.select(namespace, selector).flatMap((pod) => (isFinished(pod) ? [] : [pod.labels]));
  const groups = [...pods, ...owners.flatMap((owner) => labelsOfPods(owner, keys)), ...remembered].map((labels) =>
    groupOf(selector, keys, labels),
  );
  const distinct = new Map(groups.map((group) => [nameOfGroup(group), group.labels]));
  if (distinct.size <= MAX_LISTED_GROUPS) return [...distinct.values()];
  throw new RefusalError(
    "Overloaded",
    `a status covers at most ${MAX_LISTED_GROUPS} groups. Verdicts have no such limit`,
  );
}

/** An operator may label a pod only once it runs. Until then the pod is in the group without that label, which does not miss it later. */
export function hasFoundGroup(
  { Pod: pods }: Mirrors,
  { namespace, group }: GroupScope,
  { name, uid }: Member,
): boolean {
  const pod = group && pods.get(namespace, name);
  if (!group || pod?.uid !== uid) return false;
  return group.keys.some(
    (key) => labelValue(group.labels, key) === undefined && labelValue(pod.labels, key) !== undefined,
  );
}
