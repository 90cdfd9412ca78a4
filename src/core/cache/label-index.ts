import { type Labels, labelValue, matches, type Selector } from "../budget/selector.js";

/** Peers choose the keys that get indexed, so their number needs a bound. */
const MAX_INDEXED_KEYS = 32;

/** No label has this key, so it stands for the index by `KeyOf`. */
const OWN_KEY = "";

/** What else than its name and its labels an object is looked up by. */
export type KeyOf<T> = (item: T) => string | undefined;

export interface Indexed {
  readonly name: string;
  readonly labels?: Labels | undefined;
}

/**
 * One namespace's objects of one kind. A label key is indexed when a selector first needs it, so a
 * selection costs what it selects, and labels that no selector names cost nothing.
 */
export interface LabelIndex<T> {
  /** An object keeps its position when it changes. */
  readonly byName: ReadonlyMap<string, T>;
  /** It is another number after each change, and no other index has had it. */
  revision(): number;
  /** An object that is equal to the one it has is no change. */
  put(item: T): void;
  remove(name: string): void;
  select(selector: Selector): T[];
  withKey(key: string): T[];
}

let lastRevision = 0;

export function createLabelIndex<T extends Indexed>(keyOf: KeyOf<T>): LabelIndex<T> {
  const byName = new Map<string, T>();
  const byKey = new Map<string, Map<string, Set<T>>>();
  let revision = 0;

  const valueIn = (item: T, key: string): string | undefined =>
    key === OWN_KEY ? keyOf(item) : item.labels && labelValue(item.labels, key);

  function file(item: T, key: string, byValue: Map<string, Set<T>>): void {
    const value = valueIn(item, key);
    if (value !== undefined) byValue.set(value, (byValue.get(value) ?? new Set<T>()).add(item));
  }

  function indexOf(key: string): Map<string, Set<T>> {
    const existing = byKey.get(key);
    if (existing) return existing;
    const [oldest] = byKey.keys();
    if (oldest !== undefined && byKey.size >= MAX_INDEXED_KEYS) byKey.delete(oldest);
    const byValue = new Map<string, Set<T>>();
    for (const item of byName.values()) file(item, key, byValue);
    byKey.set(key, byValue);
    return byValue;
  }

  function unfile(item: T | undefined): void {
    if (!item) return;
    for (const [key, byValue] of byKey) {
      const value = valueIn(item, key) ?? "";
      const items = byValue.get(value);
      if (items?.delete(item) && items.size === 0) byValue.delete(value);
    }
  }

  function candidates({ requirements }: Selector): Iterable<T>[] {
    let best: Iterable<T>[] = [byName.values()];
    let fewest = byName.size;
    for (const { key, only } of requirements.filter(({ mayBeAbsent }) => !mayBeAbsent).slice(0, 8)) {
      const byValue = indexOf(key);
      const groups = only ? only.flatMap((value) => byValue.get(value) ?? []) : [...byValue.values()];
      const size = groups.reduce((sum, group) => sum + group.size, 0);
      if (size < fewest) [best, fewest] = [groups, size];
    }
    return best;
  }

  return {
    byName,
    remove(name) {
      unfile(byName.get(name));
      if (byName.delete(name)) revision = ++lastRevision;
    },
    revision: () => revision,
    put(item) {
      const known = byName.get(item.name);
      if (Bun.deepEquals(known, item, true)) return;
      unfile(known);
      revision = ++lastRevision;
      byName.set(item.name, item);
      for (const [key, byValue] of byKey) file(item, key, byValue);
    },
    withKey: (key) => [...(indexOf(OWN_KEY).get(key) ?? [])],
    select(selector) {
      const selected: T[] = [];
      for (const group of candidates(selector)) {
        for (const item of group) if (item.labels && matches(selector, item.labels)) selected.push(item);
      }
      return selected;
    },
  };
}
