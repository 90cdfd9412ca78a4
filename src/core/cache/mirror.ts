import type { Clock } from "../../support/time/clock.js";
import type { Selector } from "../budget/selector.js";
import { createLabelIndex, type Indexed, type KeyOf, type LabelIndex } from "./label-index.js";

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
  prove(at: number): void;
  /** A watch has just run its course. That proves nothing, and is good enough for display. */
  noteWatching?(): void;
}

/** A copy of one kind of object that knows how far behind it may be. */
export interface Mirror<T> extends Sink<T> {
  /** Infinite until the first proof. */
  age(): number;
  usable(): boolean;
  /** Whether it is usable, or at least has a watch that works. No verdict may rest on the latter. */
  isWatched(): boolean;
  /** Whether it is of no use yet, and the pages of a list that will mend that are still arriving. */
  isFilling(): boolean;
  /** The same for as long as the namespace's objects are. */
  revision(namespace: string): number;
  get(namespace: string, name: string): T | undefined;
  list(namespace: string): T[];
  select(namespace: string, selector: Selector): T[];
  withKey(namespace: string, key: string): T[];
  all(): T[];
  size(): number;
}

export function createMirror<T extends Item>(
  clock: Clock,
  trustMs: number,
  keyOf: KeyOf<T> = () => undefined,
): Mirror<T> {
  let namespaces = new Map<string, LabelIndex<T>>();
  let provenAt = Number.NEGATIVE_INFINITY;
  let watchedAt = Number.NEGATIVE_INFINITY;
  let filledAt = Number.NEGATIVE_INFINITY;
  const age = (): number => clock.now() - provenAt;
  const isWatched = (): boolean => Math.min(age(), clock.now() - watchedAt) <= trustMs;
  const get = (namespace: string, name: string): T | undefined => namespaces.get(namespace)?.byName.get(name);

  function putInto(target: Map<string, LabelIndex<T>>, item: T): void {
    const index = target.get(item.namespace) ?? createLabelIndex(keyOf);
    target.set(item.namespace, index);
    index.put(item);
  }

  return {
    put: (item) => putInto(namespaces, item),
    remove(namespace, name) {
      const index = namespaces.get(namespace);
      index?.remove(name);
      if (index?.byName.size === 0) namespaces.delete(namespace);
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
        },
      };
    },
    prove(at) {
      provenAt = Math.max(provenAt, at);
    },
    age,
    usable: () => age() <= trustMs,
    noteWatching() {
      watchedAt = clock.now();
    },
    isWatched,
    isFilling: () => !isWatched() && clock.now() - filledAt < STALLED_MS,
    revision: (namespace) => namespaces.get(namespace)?.revision() ?? 0,
    get,
    list: (namespace) => [...(namespaces.get(namespace)?.byName.values() ?? [])],
    select: (namespace, selector) => namespaces.get(namespace)?.select(selector) ?? [],
    withKey: (namespace, key) => namespaces.get(namespace)?.withKey(key) ?? [],
    size: () => [...namespaces.values()].reduce((sum, { byName }) => sum + byName.size, 0),
    all: () => [...namespaces.values()].flatMap(({ byName }) => [...byName.values()]),
  };
}
