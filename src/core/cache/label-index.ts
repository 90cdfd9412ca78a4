import { BoundedMap } from "../../support/bounded-map.js";
import { type Labels, labelValue, matches, type Selector } from "../model/selector.js";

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

/** The objects by their value for one key. */
interface KeyIndex<T> {
  readonly key: string;
  readonly byValue: Map<string, Set<T>>;
}

/**
 * One namespace's objects of one kind. A label key is indexed when a selector first needs it, so a
 * selection costs what it selects, and labels that no selector names cost nothing.
 */
export class LabelIndex<T extends Indexed> {
  /** An object keeps its position when it changes. */
  readonly byName = new Map<string, T>();
  private readonly byKey = new BoundedMap<KeyIndex<T>>(MAX_INDEXED_KEYS);

  constructor(private readonly keyOf?: KeyOf<T>) {}

  put(item: T): void {
    this.unfile(item.name);
    this.byName.set(item.name, item);
    for (const index of this.byKey.values()) this.file(item, index);
  }

  remove(name: string): void {
    this.unfile(name);
    this.byName.delete(name);
  }

  withKey(key: string): T[] {
    return [...(this.indexOf(OWN_KEY).get(key) ?? [])];
  }

  select(selector: Selector): T[] {
    const selected: T[] = [];
    for (const group of this.candidates(selector)) {
      for (const item of group) {
        if (item.labels && matches(selector, item.labels)) selected.push(item);
      }
    }
    return selected;
  }

  private candidates({ requirements }: Selector): Iterable<T>[] {
    let best: Iterable<T>[] = [this.byName.values()];
    let fewest = this.byName.size;
    for (const { key, only } of requirements.filter(({ mayBeAbsent }) => !mayBeAbsent).slice(0, 8)) {
      const byValue = this.indexOf(key);
      const groups = only ? only.flatMap((value) => byValue.get(value) ?? []) : [...byValue.values()];
      const size = groups.reduce((sum, group) => sum + group.size, 0);
      if (size >= fewest) continue;
      best = groups;
      fewest = size;
    }
    return best;
  }

  private indexOf(key: string): Map<string, Set<T>> {
    return this.byKey.getOrInsertComputed(key, () => {
      const index = { key, byValue: new Map() };
      for (const item of this.byName.values()) this.file(item, index);
      return index;
    }).byValue;
  }

  private file(item: T, { key, byValue }: KeyIndex<T>): void {
    const value = this.valueIn(item, key);
    if (value !== undefined) byValue.getOrInsertComputed(value, () => new Set()).add(item);
  }

  private unfile(name: string): void {
    const item = this.byName.get(name);
    if (!item) return;
    for (const { key, byValue } of this.byKey.values()) {
      const value = this.valueIn(item, key) ?? "";
      const items = byValue.get(value);
      if (items?.delete(item) && items.size === 0) byValue.delete(value);
    }
  }

  private valueIn(item: T, key: string): string | undefined {
    return key === OWN_KEY ? this.keyOf?.(item) : item.labels && labelValue(item.labels, key);
  }
}
