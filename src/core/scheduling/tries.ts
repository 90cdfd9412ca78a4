import type { Clock } from "../../support/time/clock.js";
import type { Assessment } from "../budget/assessment.js";
import type { Budget, Budgets } from "../budget/budget.js";
import { digestOf } from "../budget/digest.js";
import type { Pod } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import { plain } from "../budget/text.js";
import type { Verdict } from "../budget/verdict.js";
import type { NewUuid } from "../protocol/ports.js";
import type { OwnTicket } from "./tickets.js";
import { TOLERANCE_MS } from "./timing.js";
import type { WaitList } from "./wait-list.js";
import { expectationOf, isClient, isSameWait, isWaitedOut, NEVER, type Wait } from "./waits.js";

/** Whoever asks for a disruption. */
export interface Client {
  readonly user: string;
  /** It deletes a pod that has an owner, as that owner's controller does. */
  readonly isController: boolean;
}

/** One client's request for one pod. */
export interface Try {
  readonly budgets: Budgets;
  readonly pod: Pod;
  readonly client: Client;
  readonly arrivedAt: number;
}

export interface TriesOptions {
  readonly waits: WaitList;
  /** A controller that nobody wakes is timed by its own tries, as a drain is. */
  readonly wakesControllers: boolean;
  readonly clock: Clock;
  readonly newUuid: NewUuid;
}

/** Why a request was refused. */
export interface Refused {
  readonly verdict: Verdict;
  readonly budget: Budget;
  /** By a budget's UID: the fleet as it was last counted for this request, if it was. */
  readonly found: ReadonlyMap<string, Assessment>;
  /** It came after its client's hold had ended. */
  readonly wasOverdue: boolean;
}

/** With this many healthy pods, a healthy one may go. */
export function healthyNeeded({ desired, expected, secondLimit }: Assessment): number {
  return Math.min(NEVER, secondLimit > 0 ? Math.min(desired + 1, expected) : desired + 1);
}

/** A drain is one client, however many pods it evicts. A controller is one for each workload. */
function keyOf({ client: { user, isController }, pod }: Try): string {
  return isController ? `${plain(user, 128)} ${pod.owner?.uid}` : plain(user, 128);
}

/** A client has one wait under each selector, however many budgets have it. */
function scopesOf({ budgets }: Try): Budget[] {
  return budgets.filter(
    ({ selector }, index) => budgets.findIndex((other) => other.selector.key === selector.key) === index,
  );
}

/** What a refusal says of the client's standing under one of its selectors. */
function standingUnder(
  { selector }: Budget,
  { budgets }: Try,
  { verdict, budget, found, wasOverdue }: Refused,
  now: number,
): Partial<Wait> {
  // A silent peer or a probe costs it the hold, but not its place. Waking it would not help, so it earns no new wakes.
  if (!isWaitedOut(verdict)) return { needsHealthy: NEVER };
  const isCause = selector.key === budget.selector.key;
  const cause = found.get(budget.uid);
  // Room is not held under one budget for a pod that another would refuse even with every pod healthy.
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

/** Keeps the list of waits up to date with what clients do. */
export class Tries {
  private readonly options: TriesOptions;

  constructor(options: TriesOptions) {
    this.options = options;
  }

  find({ namespace, selector }: Budget, client: string): Wait | undefined {
    const wanted = { scope: digestOf(selector), client };
    return this.options.waits.find(namespace, (wait) => isSameWait(wait, wanted));
  }

  waitOf(request: Try, budget = request.budgets[0]): Wait | undefined {
    const wait = this.find(budget, keyOf(request));
    return wait && isClient(wait) ? wait : undefined;
  }

  /** A request whose client does not wait has waited since it arrived, or since another pod of its client passed. */
  ticketOf(request: Try, budget = request.budgets[0]): OwnTicket {
    const known = this.find(budget, keyOf(request));
    const now = this.options.clock.now();
    if (known && isClient(known)) return { id: known.id, waitedMs: now - known.since };
    return { waitedMs: now - Math.max(request.arrivedAt, known?.triedAt ?? request.arrivedAt) };
  }

  /** Starts a wait, or a note. */
  begin(budget: Budget, fields: Pick<Wait, "client" | "kind" | "user" | "pod" | "uid"> & Partial<Wait>): void {
    const { waits, clock, newUuid } = this.options;
    const now = clock.now();
    const scope = digestOf(budget.selector);
    const pausesMs = this.find(budget, fields.client)?.pausesMs ?? [];
    const times = { since: now, triedAt: now, wokenAt: now - NEVER, noRoomAt: now - NEVER, askingUntil: now };
    const fresh = { scope, budget: budget.name, id: newUuid().slice(-12), needsHealthy: 0, wakes: 0, pausesMs };
    waits.put(budget.namespace, { ...fresh, ...times, ...fields });
  }

  /** Ask before noting the request's arrival, which renews the hold. */
  isOverdue(request: Try): boolean {
    const now = this.options.clock.now();
    return this.waitsOf(request).some((wait) => expectationOf(wait, now).holdEndsAt <= now);
  }

  /** Its hold lasts for as long as the request does. */
  noteArrived(request: Try, timeLeftMs: number): void {
    const now = this.options.clock.now();
    for (const wait of this.waitsOf(request)) {
      // Tries in quick succession are one, which bounds the writes.
      if (!this.isTimedBy(wait, request.pod) || (now - wait.triedAt < TOLERANCE_MS && wait.wakes === 0)) continue;
      this.options.waits.amend(request.pod.namespace, wait, {
        pod: request.pod.name,
        uid: request.pod.uid,
        pausesMs: now < wait.askingUntil ? wait.pausesMs : pausesUntil(wait, now),
        askingUntil: now + timeLeftMs,
      });
    }
  }

  /** The request is kept open for a later try, and others must know of it by then. */
  noteKeptWaiting(request: Try, timeLeftMs: number): void {
    const now = this.options.clock.now();
    for (const budget of scopesOf(request)) {
      const wait = this.waitOf(request, budget);
      if (!wait || wait.askingUntil <= now)
        this.save(request, budget, { needsHealthy: 0, askingUntil: now + timeLeftMs });
    }
    this.giveOneTicket(request);
  }

  noteRefused(request: Try, refused: Refused): void {
    const { verdict } = refused;
    const now = this.options.clock.now();
    // A controller would sleep through the start of a window or the end of a freeze. It is noted to be woken, with no hold.
    const isToBeWoken = this.isWoken(request) && (verdict.reason === "Frozen" || verdict.reason === "OutsideWindow");
    for (const budget of scopesOf(request)) {
      const wait = this.waitOf(request, budget);
      if (wait ? !this.isTimedBy(wait, request.pod) : !isWaitedOut(verdict) && !isToBeWoken) continue;
      if (wait && now - wait.triedAt < TOLERANCE_MS && wait.askingUntil <= now && isWaitedOut(verdict)) continue;
      const standing = standingUnder(budget, request, refused, now);
      this.save(request, budget, { ...standing, ...(isToBeWoken && { wakes: 0 }), triedAt: now, askingUntil: now });
    }
    this.giveOneTicket(request);
  }

  /** The client goes to the back. A pod that took no room has not used up the turn of its client's other pods. */
  noteServed(request: Try, tookRoom: boolean): void {
    const { waits, clock } = this.options;
    for (const wait of this.waitsOf(request)) {
      if (tookRoom || wait.uid === request.pod.uid)
        waits.amend(request.pod.namespace, wait, { kind: "served", triedAt: clock.now() });
    }
  }

  /** Ends the waits for a pod that has gone without a turn, or that something else refuses. */
  noteSettled({ namespace, uid }: Pod): void {
    const { waits } = this.options;
    for (const wait of waits.in(namespace)) if (isClient(wait) && wait.uid === uid) waits.remove(namespace, wait);
  }

  /** We do not hear an older peer's verdict, and take it for refused if we know of something in its way. */
  noteOlderPeer(budget: Budget, caller: string, isObstructed: boolean): void {
    const { waits, clock } = this.options;
    const client = `peer ${caller}`;
    const wait = this.find(budget, client);
    // One verdict makes several calls.
    if (wait && clock.now() - wait.triedAt < 2 * TOLERANCE_MS) return;
    if (wait && !isObstructed) waits.remove(budget.namespace, wait);
    else if (!wait && isObstructed) this.begin(budget, { client, kind: "peer", user: caller, pod: "", uid: "" });
    else if (wait)
      waits.amend(budget.namespace, wait, { triedAt: clock.now(), pausesMs: pausesUntil(wait, clock.now()) });
  }

  /** A client's pods each have their own tries, so it is timed by one of them until that one stays away. */
  private isTimedBy(wait: Wait, pod: Pod): boolean {
    const now = this.options.clock.now();
    if (wait.uid === pod.uid) return true;
    return wait.kind === "controller" ? wait.askingUntil <= now : expectationOf(wait, now).holdEndsAt <= now;
  }

  private isWoken({ client }: Try): boolean {
    return client.isController && this.options.wakesControllers;
  }

  private waitsOf(request: Try): Wait[] {
    return scopesOf(request).flatMap((budget) => this.waitOf(request, budget) ?? []);
  }

  /** Two clients that were each ahead of the other under one budget would both be refused for ever. */
  private giveOneTicket(request: Try): void {
    if (request.budgets.length === 1) return;
    const [oldest, ...others] = this.waitsOf(request).sort((a, b) => a.since - b.since);
    for (const wait of others) {
      if (!oldest || wait.id === oldest.id) continue;
      reach("a client's waits under several budgets get one ticket");
      this.options.waits.amend(request.pod.namespace, wait, { id: oldest.id, since: oldest.since });
    }
  }

  private save(request: Try, budget: Budget, fields: Partial<Wait>): void {
    const { pod, client } = request;
    const wait = this.waitOf(request, budget);
    const tried = { pod: pod.name, uid: pod.uid, ...fields };
    const kind = this.isWoken(request) ? "controller" : "retrying";
    const since = this.options.clock.now() - this.ticketOf(request, budget).waitedMs;
    if (wait) this.options.waits.amend(budget.namespace, wait, tried);
    else this.begin(budget, { client: keyOf(request), kind, user: plain(client.user, 128), since, ...tried });
  }
}
