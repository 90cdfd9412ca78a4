import { type Expression, type Labels, labelValue, parseSelector, type Scope, type Selector } from "./selector.js";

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

/** A budget or a query, which may be about one group. */
export interface GroupScope extends Scope {
  /** Set if the selector is a budget's, narrowed to one of its groups. */
  readonly group?: Group | undefined;
}

type Grouping = GroupScope & { readonly groupBy: readonly string[] };

/** The group that a pod with these labels is in. */
export function groupOf(parent: Selector, keys: readonly string[], labels: Labels): Group {
  const present = keys.flatMap((key) => (labelValue(labels, key) === undefined ? [] : [[key, labels[key]]]));
  return { parent, keys, labels: Object.fromEntries(present) };
}

/** Spelled as a label selector, so that it can be given to kubectl. */
export function nameOfGroup({ keys, labels }: Group): string {
  return keys.map((key) => (labelValue(labels, key) === undefined ? `!${key}` : `${key}=${labels[key]}`)).join(",");
}

/** By the budget's selector, and then by the group's keys and labels. A status asks for each group's several times in a round. */
const selectors = new WeakMap<Selector, Map<string, Selector>>();

export function selectorOfGroup(group: Group): Selector {
  const known = selectors.getOrInsertComputed(group.parent, () => new Map());
  if (known.size > MAX_KNOWN_SELECTORS) known.clear();
  return known.getOrInsertComputed(JSON.stringify([group.keys, group.labels]), () => parseSelectorOfGroup(group));
}

function parseSelectorOfGroup({ parent: { written }, keys, labels }: Group): Selector {
  const own = keys.map((key): Expression => {
    const value = labelValue(labels, key);
    return value === undefined ? { key, operator: "DoesNotExist" } : { key, operator: "In", values: [value] };
  });
  return parseSelector({ ...written, matchExpressions: [...(written.matchExpressions ?? []), ...own] });
}

/**
 * Narrows a budget, or a query for one, to the group of these labels. From there on the group is a budget
 * like any other, with its own lock, queue and members.
 */
export function narrow<T extends Grouping>(whole: T, labels: Labels): T {
  if (whole.groupBy.length === 0 || whole.group) return whole;
  const group = groupOf(whole.selector, whole.groupBy, labels);
  return { ...whole, selector: selectorOfGroup(group), group };
}

/** The selector of the whole budget that a query is for. */
export function wholeSelector({ selector, group }: GroupScope): Selector {
  return group?.parent ?? selector;
}

/** The label keys that a budget reads. */
export function keysOf(query: GroupScope & Partial<Grouping>): string[] {
  const keys = wholeSelector(query).requirements.map(({ key }) => key);
  return [...new Set([...keys, ...(query.group?.keys ?? query.groupBy ?? [])])].sort();
}

/**
 * Whether what a budget says of its pods, such as how many there should be, is about those of the query.
 * That may ask for one group, or for all the groups by some keys.
 */
export function describes(budget: Grouping, query: GroupScope & Partial<Grouping>): boolean {
  const keys = query.group?.keys ?? query.groupBy ?? [];
  return budget.selector.key === wholeSelector(query).key && budget.groupBy.join() === keys.join();
}
