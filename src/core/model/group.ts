import { BoundedMap } from "../../support/bounded-map.js";
import { type Expression, type Labels, labelValue, parseSelector, type Selector } from "./selector.js";

export const MAX_GROUP_KEYS = 8;
/** Twice the groups that a status covers. */
const MAX_KNOWN_SELECTORS = 10_000;

/** The pods of a budget that have the same values for its `groupBy` keys. */
export interface Group {
  /** The budget's own selector. */
  readonly parent: Selector;
  readonly keys: readonly string[];
  /** A key that the pods lack has no entry. */
  readonly labels: Labels;
}

/** The pods that a budget, a lock or a count is about. */
export interface Scope {
  readonly namespace: string;
  readonly selector: Selector;
  /** Set if the selector is a budget's, narrowed to one of its groups. */
  readonly group?: Group | undefined;
  /** The workload's other namespaces, sorted. */
  readonly namespaces?: readonly string[];
}

export interface GroupedScope extends Scope {
  /** Sorted. Without `group`, the scope has all the groups by these keys. */
  readonly groupBy: readonly string[];
}

/** The group that a pod with these labels is in. */
export function groupOf(parent: Selector, keys: readonly string[], labels: Labels): Group {
  const present = keys.flatMap((key) => (labelValue(labels, key) === undefined ? [] : [[key, labels[key]]]));
  return { parent, keys, labels: Object.fromEntries(present) };
}

/** Spelled as a label selector, so that it can be given to kubectl. */
export function nameOfGroup({ keys, labels }: Group): string {
  return keys.map((key) => (labelValue(labels, key) === undefined ? `!${key}` : `${key}=${labels[key]}`)).join(",");
}

/** By the budget's selector, and then by the group's keys and labels. Each status sync needs every group's several times. */
const selectors = new WeakMap<Selector, BoundedMap<Selector>>();

export function selectorOfGroup(group: Group): Selector {
  const known = selectors.getOrInsertComputed(group.parent, () => new BoundedMap(MAX_KNOWN_SELECTORS));
  return known.getOrInsertComputed(JSON.stringify([group.keys, group.labels]), () => parseSelectorOfGroup(group));
}

function parseSelectorOfGroup({ parent: { written }, keys, labels }: Group): Selector {
  const own = keys.map((key): Expression => {
    const value = labelValue(labels, key);
    return value === undefined ? { key, operator: "DoesNotExist" } : { key, operator: "In", values: [value] };
  });
  return parseSelector({ ...written, matchExpressions: [...(written.matchExpressions ?? []), ...own] });
}

/** The scope of the group that a pod with these labels is in. A group has its own lock, queue and members. */
export function scopeOfGroup({ namespace, namespaces, selector, groupBy }: GroupedScope, labels: Labels): Scope {
  const group = groupOf(selector, groupBy, labels);
  return { namespace, namespaces, selector: selectorOfGroup(group), group };
}

/** The budget's own selector, also for the scope of one of its groups. */
export function budgetSelector({ selector, group }: Scope): Selector {
  return group?.parent ?? selector;
}

export function groupKeysOf({ group, groupBy }: GroupedScope): readonly string[] {
  return group?.keys ?? groupBy;
}

/** The label keys that a budget reads. */
export function keysOf(scope: GroupedScope): string[] {
  const keys = budgetSelector(scope).requirements.map(({ key }) => key);
  return [...new Set([...keys, ...groupKeysOf(scope)])].sort();
}
