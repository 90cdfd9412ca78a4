import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { isNewer } from "../budget/resource-version.js";
import { messageOf } from "../budget/verdict.js";
import type { Sink } from "../cache/mirror.js";
import type { RecordStore, StoredRecord } from "../cache/records.js";
import { STORE_CALL_MS } from "../leases/record-writer.js";
import { SLOW_POLL_MS, TOLERANCE_MS } from "./timing.js";
import {
  expectationOf,
  isClient,
  isLive,
  isSameEntry,
  isSameWait,
  MAX_WAITS,
  type StoredWaits,
  shifted,
  type Wait,
} from "./waits.js";

const PREFIX = "xpdb-turns-";
/** Changes within this time share a write. */
const GATHER_MS = TOLERANCE_MS / 5;

export interface WaitListOptions {
  readonly store: RecordStore<StoredWaits>;
  readonly clock: Clock;
  readonly onError: (message: string) => void;
}

type Change = (waits: readonly Wait[]) => readonly Wait[];

interface Shared {
  stored?: StoredRecord<StoredWaits> | undefined;
  /** The stored waits, with `unsaved` applied. */
  waits: readonly Wait[];
  unsaved: Change[];
  /** By a wait's id: when it began, going by the stored record, if we have read that and not written it since. */
  sinceAsRead?: ReadonlyMap<string, number> | undefined;
  timer?: { readonly at: number; readonly cancel: () => void } | undefined;
  isSaving?: boolean;
}

function countHolds(stored: readonly Wait[]): number {
  return stored.filter((wait) => isClient(wait) && expectationOf(wait, 0).holdEndsAt > 0).length;
}

/**
 * This cluster's waits. Its replicas share them through one record for each namespace, which is written
 * in the background: no request waits for it, and if it is lost, clients only lose their places.
 */
export class WaitList {
  private readonly options: WaitListOptions;
  private readonly byNamespace = new Map<string, Shared>();
  private isStopped = false;

  /** Takes the events of a watch on the store. */
  readonly sink: Sink<StoredRecord<StoredWaits>> = {
    put: (stored) => {
      const namespace = stored.name.slice(PREFIX.length);
      if (isNewer(stored.version, this.sharedOf(namespace).stored?.version ?? "")) this.adopt(namespace, stored);
    },
    remove: (_, name, last) => {
      const namespace = name.slice(PREFIX.length);
      if (last && this.byNamespace.get(namespace)?.stored?.uid === last.uid) this.adopt(namespace, undefined);
    },
    // A record that the watch missed going is found out by the next write.
    reload: () => ({ add: this.sink.put, commit: () => undefined }),
    prove: () => undefined,
  };

  constructor(options: WaitListOptions) {
    this.options = options;
  }

  in(namespace: string): Wait[] {
    const now = this.options.clock.now();
    return (this.byNamespace.get(namespace)?.waits ?? []).filter((wait) => isLive(wait, now));
  }

  /**
   * The same for a peer. A replica that heard of a wait late takes it for shorter than we do. If that one decides, and
   * we told the peer of the longer wait, each cluster could find itself second. Whoever decides also writes the record.
   */
  asLastWritten(namespace: string): Wait[] {
    const sinceAsRead = this.byNamespace.get(namespace)?.sinceAsRead;
    return this.in(namespace).map((wait) => {
      const since = sinceAsRead?.get(wait.id) ?? wait.since;
      return since > wait.since ? { ...wait, since } : wait;
    });
  }

  /** The first live wait that passes the test. */
  find(namespace: string, isWanted: (wait: Wait) => boolean): Wait | undefined {
    const now = this.options.clock.now();
    return this.byNamespace.get(namespace)?.waits.find((wait) => isWanted(wait) && isLive(wait, now));
  }

  namespaces(): string[] {
    return [...this.byNamespace.keys()];
  }

  /** Adds the wait, or puts it in the place of its client's. A full list drops notes, and then whoever has been silent longest. */
  put(namespace: string, wait: Wait): void {
    this.change(namespace, (waits) => {
      const all = [wait, ...waits.filter((other) => !isSameWait(other, wait))];
      return all.sort((a, b) => Number(isClient(b)) - Number(isClient(a)) || b.triedAt - a.triedAt).slice(0, MAX_WAITS);
    });
  }

  /** Changes a wait if it is still there. */
  amend(namespace: string, wait: Wait, fields: Partial<Wait>): void {
    this.change(namespace, (waits) =>
      waits.map((other) => (isSameEntry(other, wait) ? { ...other, ...fields } : other)),
    );
  }

  /** Costs no write, since every replica counts for itself. */
  noteNoRoom(namespace: string, wait: Wait, noRoomAt: number): void {
    const shared = this.sharedOf(namespace);
    const index = shared.waits.findIndex((other) => isSameEntry(other, wait));
    const known = shared.waits[index];
    if (known) shared.waits = shared.waits.with(index, { ...known, noRoomAt });
  }

  remove(namespace: string, wait: Wait): void {
    this.change(namespace, (waits) => waits.filter((other) => !isSameWait(other, wait)));
  }

  stop(): void {
    this.isStopped = true;
    for (const { timer } of this.byNamespace.values()) timer?.cancel();
  }

  private sharedOf(namespace: string): Shared {
    const shared = this.byNamespace.get(namespace) ?? { waits: [], unsaved: [] };
    this.byNamespace.set(namespace, shared);
    return shared;
  }

  private change(namespace: string, change: Change): void {
    const shared = this.sharedOf(namespace);
    shared.waits = change(shared.waits);
    shared.unsaved = [...shared.unsaved.slice(-4 * MAX_WAITS), change];
    this.saveIn(namespace, GATHER_MS);
  }

  private adopt(namespace: string, stored: Shared["stored"]): void {
    const shared = this.sharedOf(namespace);
    const known = new Map(shared.waits.map((wait) => [wait.id, wait]));
    const read = (stored?.value?.waits ?? []).map((wait) => shifted(wait, this.options.clock.now()));
    // A record is read a little after it was written, which must not shorten a wait each time.
    const longest: readonly Wait[] = read.map((wait) => ({
      ...wait,
      since: Math.min(wait.since, known.get(wait.id)?.since ?? wait.since),
    }));
    shared.stored = stored;
    shared.sinceAsRead = new Map(read.map(({ id, since }) => [id, since]));
    shared.waits = shared.unsaved.reduce((waits, change) => change(waits), longest);
    this.saveIn(namespace, SLOW_POLL_MS);
  }

  private saveIn(namespace: string, ms: number): void {
    const { clock } = this.options;
    const shared = this.sharedOf(namespace);
    if (this.isStopped || shared.isSaving || (shared.timer && shared.timer.at <= clock.now() + ms)) return;
    shared.timer?.cancel();
    shared.timer = { at: clock.now() + ms, cancel: clock.after(ms, () => void this.run(namespace, shared)) };
  }

  private async run(namespace: string, shared: Shared): Promise<void> {
    const { clock, onError } = this.options;
    shared.timer = undefined;
    shared.isSaving = true;
    let pauseMs = SLOW_POLL_MS;
    try {
      await within(clock, STORE_CALL_MS, undefined, (deadline) => this.save(namespace, shared, deadline));
      if (shared.unsaved.length > 0) pauseMs = GATHER_MS;
    } catch (error) {
      onError(`cannot share who waits in namespace ${namespace}: ${messageOf(error)}`);
    }
    shared.isSaving = false;
    if (shared.stored || shared.unsaved.length > 0) this.saveIn(namespace, pauseMs);
    else this.byNamespace.delete(namespace);
  }

  private async save(namespace: string, shared: Shared, deadline: Deadline): Promise<void> {
    const { store, clock } = this.options;
    const { stored, unsaved } = shared;
    const waits = this.in(namespace).map((wait) => shifted(wait, -clock.now()));
    // A replica that starts takes the record for new, and would give a lapsed hold back.
    const hasLapsed = countHolds(waits) < countHolds(stored?.value?.waits ?? []);
    if (unsaved.length === 0 && waits.length > 0 && !hasLapsed) return;

    const result = await (waits.length > 0
      ? store.write(PREFIX + namespace, { namespace, waits }, stored, deadline)
      : stored && store.remove(stored, deadline));
    if (result === "conflict") return this.adopt(namespace, await store.read(PREFIX + namespace, deadline));
    shared.unsaved = shared.unsaved.filter((change) => !unsaved.includes(change));
    if (shared.stored !== stored) return;
    shared.stored = result === "removed" ? undefined : result;
    shared.sinceAsRead = undefined;
  }
}
