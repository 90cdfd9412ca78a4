import type { Query } from "../budget/counts.js";
import { type Group, groupOf, selectorOfGroup } from "../budget/group.js";
import { type Labels, labelValue, matches, type Selector } from "../budget/selector.js";
import type { Owner } from "../cache/owner.js";
import type { OwnerSearch } from "./owner-finder.js";

const POD_INDEX = "apps.kubernetes.io/pod-index";
const POD_NAME = "statefulset.kubernetes.io/pod-name";

/** The StatefulSet controller gives each pod these, so they follow from its ordinal. */
export const isOrdinalKey = (key: string): boolean => key === POD_INDEX || key === POD_NAME;

export function labelsOfOrdinal({ labels, name }: Owner, ordinal: number): Labels {
  return { ...labels, [POD_INDEX]: String(ordinal), [POD_NAME]: `${name}-${ordinal}` };
}

/** Whether the owner's template, with a StatefulSet's ordinals, tells which group each of its pods is in. */
export function determinesGroups({ labels, kind }: Owner, keys: readonly string[]): boolean {
  const isKnown = (key: string): boolean =>
    isOrdinalKey(key) ? kind === "StatefulSet" : labelValue(labels ?? {}, key) !== undefined;
  return keys.every(isKnown);
}

/**
 * An owner as one group sees it. Its scale counts only where that is exact. Otherwise its pods may be in
 * any group, and it is taken for an owner with no scale, whose members are remembered.
 */
function shareOf(owner: Owner, { keys, labels }: Group, selector: Selector): Owner {
  if (determinesGroups(owner, keys)) {
    if (!keys.some(isOrdinalKey) && matches(selector, owner.labels ?? {})) return owner;
    const ordinal = Number(/\d+$/.exec(labels[POD_INDEX] ?? labels[POD_NAME] ?? "")?.[0]);
    const own = labelsOfOrdinal(owner, ordinal);
    const index = ordinal - (owner.firstOrdinal ?? 0);
    if (ordinal >= 0 && matches(selector, own))
      return { ...owner, labels: own, scale: Number(index >= 0 && index < (owner.scale ?? 0)) };
  }
  // Only a built-in kind's scale is known to count pods, and not shards.
  return { ...owner, labels: undefined, scale: undefined, maxMembers: owner.labels && owner.scale };
}

/** For a query about a group, a search that finds each owner's share of it. */
export function searchWithin(search: OwnerSearch, { group, selector }: Query): OwnerSearch {
  if (!group) return search;
  const inTemplates = group.keys.filter((key) => !isOrdinalKey(key));
  return {
    asOf: search.asOf,
    resolve: async (ref) => {
      const owner = await search.resolve(ref);
      return owner && shareOf(owner, group, selector);
    },
    byTemplate: async () =>
      (await search.byTemplate(selectorOfGroup(groupOf(group.parent, inTemplates, group.labels))))
        .map((owner) => shareOf(owner, group, selector))
        .filter(({ scale }) => scale !== undefined),
  };
}
