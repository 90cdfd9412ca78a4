import { type Deadline, within } from "../../support/time/deadline.js";
import { Loop } from "../../support/time/loop.js";
import { isNewer, STORE_CALL_MS, type Store, type Stored } from "../cache/store.js";
import type { Runtime } from "../model/runtime.js";
import {
  expectationOf,
  isLive,
  isQueued,
  isSameNote,
  MAX_WAITS,
  NOTE_MS,
  type PodNote,
  type SharedWaits,
  SLOW_POLL_MS,
  TOLERANCE_MS,
} from "./waits.js";

export const TURNS_PREFIX = "xpdb-turns-";
/** Changes within this time share a write. */
const GATHER_MS = TOLERANCE_MS / 5;

type Change = (shared: SharedWaits) => Partial<SharedWaits>;
export type StoredWaits = Stored<SharedWaits | undefined>;

/** Machines exchange durations, and never times. */
function shifted({ namespace, waits, notes }: SharedWaits, ms: number): SharedWaits {
  const at = (time: number): number => Math.round(time + ms);
  return {
    namespace,
    waits: waits.map((wait) => ({
      ...wait,
      since: at(wait.since),
      triedAt: at(wait.triedAt),
      wokenAt: at(wait.wokenAt),
      noRoomAt: at(wait.noRoomAt),
      askingUntil: at(wait.askingUntil),
    })),
    notes: notes.map((note) => ({ ...note, since: at(note.since), notedAt: at(note.notedAt) })),
  };
}

function countTurns(stored: SharedWaits | undefined): number {
  return stored?.waits.filter((wait) => isQueued(wait) && expectationOf(wait, 0).turnEndsAt > 0).length ?? 0;
}

/** A full record drops its notes, and then the clients that were served, and then whoever has been silent longest. */
function changed(shared: SharedWaits, change: Change): SharedWaits {
  const { namespace, waits, notes } = { ...shared, ...change(shared) };
  return { namespace, waits: waits.slice(0, MAX_WAITS), notes: notes.slice(0, Math.max(0, MAX_WAITS - waits.length)) };
}

/**
 * One namespace's waits, which the replicas share through a Lease. That is written in the background: no request waits
 * for it, and if it is lost, clients only lose their positions in the queue.
 */
export class WaitRecord {
  /** What is stored, with `unsaved` applied. Some of it may have expired. */
  shared: SharedWaits;
  /** By a wait's id: when it began, going by the Lease, if we have read that and not written it since. */
  sinceAsRead: ReadonlyMap<string, number> | undefined;
  private stored: StoredWaits | undefined;
  private unsaved: Change[] = [];
  private readonly loop: Loop;

  constructor(
    namespace: string,
    private readonly store: Store<SharedWaits | undefined>,
    private readonly runtime: Runtime,
    onVacant: () => void,
  ) {
    this.shared = { namespace, waits: [], notes: [] };
    const step = async (): Promise<number> => {
      await within(runtime.clock, STORE_CALL_MS, undefined, (deadline) => this.save(deadline));
      if (this.unsaved.length > 0) return GATHER_MS;
      if (!this.stored) onVacant();
      return SLOW_POLL_MS;
    };
    this.loop = new Loop({
      ...runtime,
      step,
      task: `share who waits in namespace ${namespace}`,
      retryMs: SLOW_POLL_MS,
    });
  }

  live(): SharedWaits {
    const { namespace, waits, notes } = this.shared;
    const now = this.runtime.clock.now();
    const isCurrent = ({ notedAt }: PodNote): boolean => now - notedAt < NOTE_MS;
    return { namespace, waits: waits.filter((wait) => isLive(wait, now)), notes: notes.filter(isCurrent) };
  }

  change(change: Change): void {
    this.shared = changed(this.shared, change);
    this.unsaved = [...this.unsaved.slice(-4 * MAX_WAITS), change];
    this.loop.wakeIn(GATHER_MS);
  }

  observeWrite(stored: StoredWaits): void {
    if (isNewer(stored.version, this.stored?.version ?? "")) this.adopt(stored);
  }

  observeDeletion(last: StoredWaits): void {
    if (this.stored?.uid === last.uid) this.adopt(undefined);
  }

  stop(): void {
    this.loop.stop();
  }

  private adopt(stored: StoredWaits | undefined): void {
    const { namespace, waits: known, notes: knownNotes } = this.shared;
    const read = shifted(stored?.value ?? { namespace, waits: [], notes: [] }, this.runtime.clock.now());
    // The Lease is read a little after it was written, which must not shorten a wait each time.
    const sinces = new Map(known.map(({ id, since }) => [id, since]));
    const waits = read.waits.map((wait) => ({
      ...wait,
      since: Math.min(wait.since, sinces.get(wait.id) ?? wait.since),
    }));
    const notes = read.notes.map((note) => {
      const same = knownNotes.find((other) => isSameNote(other, note) && note.since - other.since < STORE_CALL_MS);
      return same && same.since < note.since ? { ...note, since: same.since } : note;
    });
    this.stored = stored;
    this.sinceAsRead = new Map(read.waits.map(({ id, since }) => [id, since]));
    this.shared = this.unsaved.reduce(changed, { namespace, waits, notes });
    this.loop.wakeIn(SLOW_POLL_MS);
  }

  private async save(deadline: Deadline): Promise<void> {
    const { store, stored, unsaved } = this;
    const value = shifted(this.live(), -this.runtime.clock.now());
    const hasContent = value.waits.length + value.notes.length > 0;
    // A replica that starts takes the Lease for new, and would give an expired turn back.
    const hasTurnExpired = countTurns(value) < countTurns(stored?.value);
    if (unsaved.length === 0 && hasContent && !hasTurnExpired) return;

    const name = TURNS_PREFIX + value.namespace;
    const result = await (hasContent
      ? store.write(name, value, stored, deadline)
      : stored && store.remove(stored, deadline));
    if (result === "conflict") return this.adopt(await store.read(name, deadline));
    this.unsaved = this.unsaved.filter((change) => !unsaved.includes(change));
    if (this.stored !== stored) return;
    this.stored = result === "removed" ? undefined : result;
    this.sinceAsRead = undefined;
  }
}
