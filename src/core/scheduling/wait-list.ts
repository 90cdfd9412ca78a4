import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { isNewer } from "../budget/resource-version.js";
import { messageOf } from "../budget/verdict.js";
import type { Sink } from "../cache/mirror.js";
import type { RecordStore, StoredRecord } from "../cache/records.js";
import { fromStored, isLive, isSameWait, MAX_WAITS, type StoredWaits, toStored, type Wait } from "./waits.js";

const PREFIX = "xpdb-turns-";
/** A new place in the queue is stored at once, and a mere sign of life with the next few. */
const SOON_MS = 50;
const LATER_MS = 3_000;
const SAVE_MS = 2_000;

/**
 * This cluster's waits. Its replicas share them through one record for each namespace, which is written
 * in the background: no request waits for it, and if it is lost, clients only lose their places.
 */
export interface WaitList {
  in(namespace: string): readonly Wait[];
  namespaces(): string[];
  /** Adds the wait, or puts it in the place of its client's. */
  put(namespace: string, wait: Wait): void;
  /** Changes a wait if it is still there. Unless `isUrgent`, other replicas hear of it a few seconds later. */
  amend(namespace: string, wait: Wait, fields: Partial<Wait>, isUrgent: boolean): void;
  remove(namespace: string, wait: Wait): void;
  /** Takes the events of a watch on the store. */
  readonly sink: Sink<StoredRecord<StoredWaits>>;
  onChange(listener: () => void): void;
  stop(): void;
}

export interface WaitListOptions {
  readonly store: RecordStore<StoredWaits>;
  readonly clock: Clock;
  readonly onError: (message: string) => void;
}

type Change = (waits: readonly Wait[]) => readonly Wait[];

interface Shared {
  stored: StoredRecord<StoredWaits> | undefined;
  /** The stored waits, with `unsaved` applied. */
  waits: readonly Wait[];
  unsaved: Change[];
  timer?: { readonly at: number; readonly cancel: () => void } | undefined;
  isSaving?: boolean;
}

export function createWaitList({ store, clock, onError }: WaitListOptions): WaitList {
  const byNamespace = new Map<string, Shared>();
  const listeners: (() => void)[] = [];
  let stopped = false;
  const live = (waits: readonly Wait[]): readonly Wait[] => waits.filter((wait) => isLive(wait, clock.now()));

  function sharedOf(namespace: string): Shared {
    const shared = byNamespace.get(namespace) ?? { stored: undefined, waits: [], unsaved: [] };
    byNamespace.set(namespace, shared);
    return shared;
  }

  function adopt(namespace: string, stored: Shared["stored"]): void {
    const shared = sharedOf(namespace);
    const base: readonly Wait[] = stored?.value?.waits.map((wait) => fromStored(wait, clock.now())) ?? [];
    Object.assign(shared, { stored, waits: shared.unsaved.reduce((waits, change) => change(waits), base) });
    schedule(namespace, LATER_MS);
    for (const listener of listeners) listener();
  }

  async function save(namespace: string, shared: Shared, deadline: Deadline): Promise<void> {
    const [{ stored }, waits, saving] = [shared, live(shared.waits), shared.unsaved.length];
    if (saving === 0 && waits.length === shared.waits.length && waits.length > 0) return;
    const value = { namespace, waits: waits.map((wait) => toStored(wait, clock.now())) };
    const result = await (waits.length > 0
      ? store.write(PREFIX + namespace, value, stored, deadline)
      : stored && store.remove(stored, deadline));
    if (result === "conflict") {
      adopt(namespace, await store.read(PREFIX + namespace, deadline));
      return schedule(namespace, SOON_MS);
    }
    shared.unsaved.splice(0, saving);
    shared.waits = live(shared.waits);
    if (shared.stored === stored) shared.stored = result === "removed" ? undefined : result;
  }

  function schedule(namespace: string, ms: number): void {
    const shared = sharedOf(namespace);
    if (stopped || (shared.timer && shared.timer.at <= clock.now() + ms)) return;
    shared.timer?.cancel();
    const cancel = clock.after(ms, async () => {
      shared.timer = undefined;
      if (shared.isSaving) return schedule(namespace, SOON_MS);
      shared.isSaving = true;
      await within(clock, SAVE_MS, undefined, (deadline) => save(namespace, shared, deadline)).catch((error) => {
        onError(`cannot share who waits in namespace ${namespace}: ${messageOf(error)}`);
        shared.unsaved = shared.unsaved.slice(-4 * MAX_WAITS);
      });
      shared.isSaving = false;
      if (shared.stored || shared.timer || shared.waits.length + shared.unsaved.length > 0)
        schedule(namespace, LATER_MS);
      else byNamespace.delete(namespace);
    });
    shared.timer = { at: clock.now() + ms, cancel };
  }

  function apply(namespace: string, change: Change, ms: number): void {
    const shared = sharedOf(namespace);
    shared.waits = change(shared.waits);
    shared.unsaved.push(change);
    schedule(namespace, ms);
    for (const listener of listeners) listener();
  }

  function observe(stored: StoredRecord<StoredWaits>): void {
    const namespace = stored.name.slice(PREFIX.length);
    if (isNewer(stored.version, byNamespace.get(namespace)?.stored?.version ?? "")) adopt(namespace, stored);
  }

  return {
    in: (namespace) => live(byNamespace.get(namespace)?.waits ?? []),
    namespaces: () => [...byNamespace.keys()],
    put: (namespace, wait) =>
      apply(
        namespace,
        (waits) => [...live(waits).filter((other) => !isSameWait(other, wait)), wait].slice(0, MAX_WAITS),
        SOON_MS,
      ),
    amend: (namespace, wait, fields, isUrgent) =>
      apply(
        namespace,
        (waits) => waits.map((other) => (isSameWait(other, wait) ? { ...other, ...fields } : other)),
        isUrgent ? SOON_MS : LATER_MS,
      ),
    remove: (namespace, wait) => apply(namespace, (waits) => waits.filter((other) => !isSameWait(other, wait)), 0),
    sink: {
      put: observe,
      remove(_, name, last) {
        const namespace = name.slice(PREFIX.length);
        if (last && byNamespace.get(namespace)?.stored?.uid === last.uid) adopt(namespace, undefined);
      },
      // A record that the watch missed going is found out by the next write.
      reload: () => ({ add: observe, commit: () => undefined }),
      prove: () => undefined,
    },
    onChange: (listener) => void listeners.push(listener),
    stop() {
      stopped = true;
      for (const { timer } of byNamespace.values()) timer?.cancel();
    },
  };
}
