import type { Clock } from "../../support/time/clock.js";
import type { Selector } from "../model/selector.js";
import { type Indexed, type KeyOf, LabelIndex } from "./label-index.js";

/** A list that has brought nothing for this long may have failed. */
const STALLED_MS = 2_000;

export interface Item extends Indexed {
  readonly namespace: string;
}

/** What a list and watch loop fills. */
export interface Sink<T> {
  put(item: T): void;
  remove(namespace: string, name: string, last?: T): void;
  /** Starts over. What is added to the result replaces the content at once, on `commit`. */
  reload(): { add(item: T): void; commit(): void };
  /** Everything that the API server had committed at this reading of our clock has been applied. */
  markFresh(at: number): void;
  /** A watch has just run its course. That is no freshness check, but it is good enough for a status. */
  noteWatching?(): void;
}

export type Listener<T> = (before?: T, after?: T) => void;

/** A copy of one kind of object that knows how far behind it may be. */
export interface WatchCache<T> extends Sink<T> {
  /** Infinite until the first freshness check. */
  age(): number;
  isFresh(): boolean;
  /** Whether it is fresh, or at least has a watch that works. No verdict may rest on the latter. */
  isWatched(): boolean;
  /** Whether it is of no use yet, and the pages of a list that will mend that are still arriving. */
  isFilling(): boolean;
  /** The listener gets an object as it was and as it is. After a new list it gets neither, since any may have changed. */
  onChange(listener: Listener<T>): void;
  get(namespace: string, name: string): T | undefined;
  list(namespace: string): T[];
  select(namespace: string, selector: Selector): T[];
  withKey(namespace: string, key: string): T[];
  all(): T[];
  size(): number;
}

export function createWatchCache<T extends Item>(clock: Clock, trustMs: number, keyOf?: KeyOf<T>): WatchCache<T> {
  let namespaces = new Map<string, LabelIndex<T>>();
  let freshAt = Number.NEGATIVE_INFINITY;
  let watchedAt = Number.NEGATIVE_INFINITY;
  let filledAt = Number.NEGATIVE_INFINITY;
  const listeners: Listener<T>[] = [];
  const age = (): number => clock.now() - freshAt;
  const isWatched = (): boolean => Math.min(age(), clock.now() - watchedAt) <= trustMs;
  const get = (namespace: string, name: string): T | undefined => namespaces.get(namespace)?.byName.get(name);

  function putInto(target: Map<string, LabelIndex<T>>, item: T): void {
    target.getOrInsertComputed(item.namespace, () => new LabelIndex(keyOf)).put(item);
  }

  return {
    put(item) {
      const known = get(item.namespace, item.name);
      if (Bun.deepEquals(known, item, true)) return;
      putInto(namespaces, item);
      for (const listener of listeners) listener(known, item);
    },
    remove(namespace, name) {
      const index = namespaces.get(namespace);
      const known = get(namespace, name);
      index?.remove(name);
      if (index?.byName.size === 0) namespaces.delete(namespace);
      if (known) {
        for (const listener of listeners) listener(known, undefined);
      }
    },
    reload() {
      const next = new Map<string, LabelIndex<T>>();
      return {
        add(item) {
          // Otherwise a relist would hold everything twice.
          const known = get(item.namespace, item.name);
          putInto(next, known && Bun.deepEquals(known, item, true) ? known : item);
          filledAt = clock.now();
        },
        commit() {
          namespaces = next;
          for (const listener of listeners) listener();
        },
      };
    },
    markFresh(at) {
      freshAt = Math.max(freshAt, at);
    },
    age,
    isFresh: () => age() <= trustMs,
    noteWatching() {
      watchedAt = clock.now();
    },
    isWatched,
    isFilling: () => !isWatched() && clock.now() - filledAt < STALLED_MS,
    onChange: (listener) => void listeners.push(listener),
    get,
    list: (namespace) => [...(namespaces.get(namespace)?.byName.values() ?? [])],
    select: (namespace, selector) => namespaces.get(namespace)?.select(selector) ?? [],
    withKey: (namespace, key) => namespaces.get(namespace)?.withKey(key) ?? [],
    size: () => [...namespaces.values()].reduce((sum, { byName }) => sum + byName.size, 0),
    all: () => [...namespaces.values()].flatMap(({ byName }) => [...byName.values()]),
  };
}
