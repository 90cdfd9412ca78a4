import { reach } from "../../support/telemetry/rare-branches.js";
import type { Store } from "../cache/store.js";
import type { Sink } from "../cache/watch-cache.js";
import type { Budget } from "../model/budget.js";
import type { Pod } from "../model/pod.js";
import { newId, type Runtime } from "../model/runtime.js";
import { digestOf } from "../model/selector.js";
import { plain } from "../model/text.js";
import type { Verdict } from "../model/verdict.js";
import type { Disruption } from "../protocol/disruption.js";
import type { Assessment } from "../rules/judge.js";
import { type StoredWaits, TURNS_PREFIX, WaitRecord } from "./wait-record.js";
import {
  expectationOf,
  isLive,
  isQueued,
  isSameEntry,
  isSameNote,
  isSameWait,
  isWaitedOut,
  NEVER,
  type OwnTicket,
  type PodNote,
  type SharedWaits,
  TOLERANCE_MS,
  type Wait,
} from "./waits.js";

/** Why a request was refused. */
export interface Refused {
  readonly verdict: Verdict;
  readonly budget: Budget;
  /** By a budget's UID: the fleet as it was last counted for this request, if it was. */
  readonly found: ReadonlyMap<string, Assessment>;
  /** It came after its client's turn had ended. */
  readonly wasOverdue: boolean;
}

/** With this many healthy pods, a healthy one may go. */
export function healthyNeeded({ desired, expected, secondLimit }: Assessment): number {
  return Math.min(NEVER, secondLimit > 0 ? Math.min(desired + 1, expected) : desired + 1);
}

/** A drain is one client, however many pods it evicts. A controller is one for each workload. */
function keyOf({ client: { user, isController }, pod }: Disruption): string {
  return isController ? `${plain(user, 128)} ${pod.owner?.uid}` : plain(user, 128);
}

/** A client has one wait under each selector, however many budgets have it. */
function onePerSelector({ budgets }: Disruption): Budget[] {
  return budgets.filter(
    ({ selector }, index) => budgets.findIndex((other) => other.selector.key === selector.key) === index,
  );
}

/** What a refusal says of the client's standing under one of its selectors. */
function standingUnder(
  { selector }: Budget,
  { budgets }: Disruption,
  { verdict, budget, found, wasOverdue }: Refused,
  now: number,
): Partial<Wait> {
  // A silent peer or a probe costs it its turn, but not its queue position. Waking it would not help, so it earns no new wakes.
  if (!isWaitedOut(verdict)) return { needsHealthy: NEVER };
  const isCause = selector.key === budget.selector.key;
  const cause = found.get(budget.uid);
  // Room is not kept under one budget for a pod that another would refuse even with every pod healthy.
  if (!isCause && cause && healthyNeeded(cause) > cause.expected) return { needsHealthy: NEVER };
  // A client that only ever meets locks is never counted for, so a need from long ago would keep it out for good.
  const counts = budgets.flatMap((each) => (each.selector.key === selector.key && found.get(each.uid)) || []);
  // Others were free to take the room of an overdue client, so its refusal does not show that this cluster sees less.
  const noRoom = isCause && verdict.reason === "NoRoom" && !wasOverdue && { noRoomAt: now };
  return { needsHealthy: Math.max(0, ...counts.map(healthyNeeded)), wakes: 0, ...noRoom };
}

function pausesUntil({ triedAt, pausesMs }: Wait, now: number): number[] {
  return [Math.round(now - triedAt), ...pausesMs.slice(0, 1)];
}

/** Who waits in this cluster. It keeps each client's wait up to date with what that client does. */
export class WaitList {
  private readonly records = new Map<string, WaitRecord>();
  private listener: (() => void) | undefined;

  /** Takes the events of a watch on the store. */
  readonly sink: Sink<StoredWaits> = {
    put: (stored) => {
      this.recordOf(stored.name.slice(TURNS_PREFIX.length)).observeWrite(stored);
      this.listener?.();
    },
    remove: (_, name, last) => last && this.records.get(name.slice(TURNS_PREFIX.length))?.observeDeletion(last),
    // A Lease that the watch missed going is found out by the next write.
    reload: () => ({ add: this.sink.put, commit: () => undefined }),
    markFresh: () => undefined,
  };

  /** A controller that nobody wakes is timed by its own tries, as a drain is. */
  constructor(
    private readonly store: Store<SharedWaits | undefined>,
    private readonly wakesControllers: boolean,
    private readonly runtime: Runtime,
  ) {}

  in(namespace: string): readonly Wait[] {
    return this.records.get(namespace)?.live().waits ?? [];
  }

  /**
   * The same for a peer. A replica that heard of a wait late takes it for shorter than we do. If that one decides, and
   * we told the peer of the longer wait, each cluster could find itself second. Whoever decides also writes the record.
   */
  asLastWritten(namespace: string): Wait[] {
    const sinceAsRead = this.records.get(namespace)?.sinceAsRead;
    return this.in(namespace).map((wait) => {
      const since = sinceAsRead?.get(wait.id) ?? wait.since;
      return since > wait.since ? { ...wait, since } : wait;
    });
  }

  namespaces(): string[] {
    return [...this.records.keys()];
  }

  notesIn(namespace: string): readonly PodNote[] {
    return this.records.get(namespace)?.live().notes ?? [];
  }

  putNote(namespace: string, note: PodNote): void {
    this.recordOf(namespace).change(({ notes }) => ({
      notes: [note, ...notes.filter((old) => !isSameNote(old, note))],
    }));
  }

  /** The first live wait that passes the test. */
  find(namespace: string, isWanted: (wait: Wait) => boolean): Wait | undefined {
    const now = this.now();
    return this.records.get(namespace)?.shared.waits.find((wait) => isWanted(wait) && isLive(wait, now));
  }

  /** Changes a wait if it is still there. */
  amend(namespace: string, wait: Wait, fields: Partial<Wait>): void {
    this.change(namespace, (waits) =>
      waits.map((other) => (isSameEntry(other, wait) ? { ...other, ...fields } : other)),
    );
  }

  remove(namespace: string, wait: Wait): void {
    this.change(namespace, (waits) => waits.filter((other) => !isSameWait(other, wait)));
  }

  /** Costs no write, since every replica counts for itself. */
  noteNoRoom(namespace: string, wait: Wait, noRoomAt: number): void {
    const record = this.records.get(namespace);
    const waits = record?.shared.waits.map((other) => (isSameEntry(other, wait) ? { ...other, noRoomAt } : other));
    if (record && waits) record.shared = { ...record.shared, waits };
  }

  /** The listener hears whenever a wait may have begun or changed. */
  onChange(listener: () => void): void {
    this.listener = listener;
  }

  stop(): void {
    for (const record of this.records.values()) record.stop();
  }

  waitOf(request: Disruption, budget = request.budgets[0]): Wait | undefined {
    const wait = this.waitOfClient(budget, keyOf(request));
    return wait && isQueued(wait) ? wait : undefined;
  }

  /** A request whose client does not wait has waited since it arrived, or since another pod of its client passed. */
  ticketOf(request: Disruption, budget = request.budgets[0]): OwnTicket {
    const known = this.waitOfClient(budget, keyOf(request));
    const now = this.now();
    if (known && isQueued(known)) return { id: known.id, waitedMs: now - known.since };
    return { waitedMs: now - Math.max(request.arrivedAt, known?.triedAt ?? request.arrivedAt) };
  }

  /** Ask before noting the request's arrival, which renews its turn. */
  isOverdue(request: Disruption): boolean {
    const now = this.now();
    return this.waitsOf(request).some((wait) => expectationOf(wait, now).turnEndsAt <= now);
  }

  /** Its turn lasts for as long as the request does. */
  noteArrived(request: Disruption, timeLeftMs: number): void {
    const now = this.now();
    for (const wait of this.waitsOf(request)) {
      // Retries within 250 ms count as one, to limit Lease writes.
      if (!this.isTimedBy(wait, request.pod) || (now - wait.triedAt < TOLERANCE_MS && wait.wakes === 0)) {
        continue;
      }
      this.amend(request.pod.namespace, wait, {
        pod: request.pod.name,
        uid: request.pod.uid,
        pausesMs: now < wait.askingUntil ? wait.pausesMs : pausesUntil(wait, now),
        askingUntil: now + timeLeftMs,
      });
    }
  }

  /** The request is kept open for a later try, and others must know of it by then. */
  noteKeptWaiting(request: Disruption, timeLeftMs: number): void {
    const now = this.now();
    for (const budget of onePerSelector(request)) {
      const wait = this.waitOf(request, budget);
      if (!wait || wait.askingUntil <= now) {
        this.save(request, budget, { needsHealthy: 0, askingUntil: now + timeLeftMs });
      }
    }
    this.giveOneTicket(request);
  }

  noteRefused(request: Disruption, refused: Refused): void {
    const { verdict } = refused;
    const now = this.now();
    // A controller would sleep through the start of a window or the end of a freeze. It is noted to be woken, with no turn.
    const isToBeWoken = this.isWoken(request) && (verdict.reason === "Frozen" || verdict.reason === "OutsideWindow");
    for (const budget of onePerSelector(request)) {
      const wait = this.waitOf(request, budget);
      if (wait ? !this.isTimedBy(wait, request.pod) : !isWaitedOut(verdict) && !isToBeWoken) continue;
      if (wait && now - wait.triedAt < TOLERANCE_MS && wait.askingUntil <= now && isWaitedOut(verdict)) {
        continue;
      }
      const standing = standingUnder(budget, request, refused, now);
      this.save(request, budget, { ...standing, ...(isToBeWoken && { wakes: 0 }), triedAt: now, askingUntil: now });
    }
    this.giveOneTicket(request);
  }

  /** The client goes to the back. A pod that took no room has not used up the turn of its client's other pods. */
  noteServed(request: Disruption, tookRoom: boolean): void {
    for (const wait of this.waitsOf(request)) {
      if (tookRoom || wait.uid === request.pod.uid) {
        this.amend(request.pod.namespace, wait, { kind: "served", triedAt: this.now() });
      }
    }
  }

  /** Ends the waits for a pod that has gone without a turn, or that something else refuses. */
  noteEnded({ namespace, uid }: Pod): void {
    for (const wait of this.in(namespace)) {
      if (isQueued(wait) && wait.uid === uid) this.remove(namespace, wait);
    }
  }

  /** We do not hear the Go original's verdict, and take it for refused if we know of something in its way. */
  noteGoOriginal(budget: Budget, caller: string, isObstructed: boolean): void {
    const client = `peer ${caller}`;
    const wait = this.waitOfClient(budget, client);
    // One verdict makes several calls.
    if (wait && this.now() - wait.triedAt < 2 * TOLERANCE_MS) return;
    if (wait && !isObstructed) this.remove(budget.namespace, wait);
    else if (!wait && isObstructed) this.begin(budget, { client, kind: "peer", user: caller, pod: "", uid: "" });
    else if (wait) this.amend(budget.namespace, wait, { triedAt: this.now(), pausesMs: pausesUntil(wait, this.now()) });
  }

  /** A client's pods each have their own tries, so it is timed by one of them until that one stays away. */
  private isTimedBy(wait: Wait, pod: Pod): boolean {
    const now = this.now();
    if (wait.uid === pod.uid) return true;
    return wait.kind === "controller" ? wait.askingUntil <= now : expectationOf(wait, now).turnEndsAt <= now;
  }

  private isWoken({ client }: Disruption): boolean {
    return client.isController && this.wakesControllers;
  }

  private waitsOf(request: Disruption): Wait[] {
    return onePerSelector(request).flatMap((budget) => this.waitOf(request, budget) ?? []);
  }

  /** Two clients that were each ahead of the other under one budget would both be refused for ever. */
  private giveOneTicket(request: Disruption): void {
    if (request.budgets.length === 1) return;
    const [oldest, ...others] = this.waitsOf(request).sort((a, b) => a.since - b.since);
    for (const wait of others) {
      if (!oldest || wait.id === oldest.id) continue;
      reach("a client's waits under several budgets get one ticket");
      this.amend(request.pod.namespace, wait, { id: oldest.id, since: oldest.since });
    }
  }

  private save(request: Disruption, budget: Budget, fields: Partial<Wait>): void {
    const { pod, client } = request;
    const wait = this.waitOf(request, budget);
    const tried = { pod: pod.name, uid: pod.uid, ...fields };
    const kind = this.isWoken(request) ? "controller" : "retrying";
    const since = this.now() - this.ticketOf(request, budget).waitedMs;
    if (wait) this.amend(budget.namespace, wait, tried);
    else this.begin(budget, { client: keyOf(request), kind, user: plain(client.user, 128), since, ...tried });
  }

  private waitOfClient({ namespace, selector }: Budget, client: string): Wait | undefined {
    const wanted = { scope: digestOf(selector), client };
    return this.find(namespace, (wait) => isSameWait(wait, wanted));
  }

  /** Starts a wait, in the place of any that its client had. */
  private begin(budget: Budget, fields: Pick<Wait, "client" | "kind" | "user" | "pod" | "uid"> & Partial<Wait>): void {
    const now = this.now();
    const pausesMs = this.waitOfClient(budget, fields.client)?.pausesMs ?? [];
    const times = { since: now, triedAt: now, wokenAt: now - NEVER, noRoomAt: now - NEVER, askingUntil: now };
    const fresh = { scope: digestOf(budget.selector), budget: budget.name, id: newId(this.runtime), pausesMs };
    const wait = { ...fresh, needsHealthy: 0, wakes: 0, ...times, ...fields };
    this.change(budget.namespace, (waits) => {
      const all = [wait, ...waits.filter((other) => !isSameWait(other, wait))];
      return all.sort((a, b) => Number(isQueued(b)) - Number(isQueued(a)) || b.triedAt - a.triedAt);
    });
  }

  private change(namespace: string, change: (waits: readonly Wait[]) => Wait[]): void {
    this.recordOf(namespace).change(({ waits }) => ({ waits: change(waits) }));
    this.listener?.();
  }

  private recordOf(namespace: string): WaitRecord {
    const drop = (): void => {
      this.records.get(namespace)?.stop();
      this.records.delete(namespace);
    };
    return this.records.getOrInsertComputed(namespace, () => new WaitRecord(namespace, this.store, this.runtime, drop));
  }

  private now(): number {
    return this.runtime.clock.now();
  }
}
