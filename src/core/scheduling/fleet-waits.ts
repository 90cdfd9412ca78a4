import type { Clock } from "../../support/time/clock.js";
import { ExpiringMap } from "../../support/time/expiring-map.js";
import type { Query } from "../budget/counts.js";
import { digestOf } from "../budget/digest.js";
import type { Mirrors } from "../cache/mirrors.js";
import { MAX_VIEW_AGE_MS } from "../cache/mirrors.js";
import { scopesOf } from "../counting/namespaces.js";
import { inOrder, type Ticket } from "./tickets.js";
import { HOLD_MS } from "./timing.js";
import type { WaitList } from "./wait-list.js";
import { expectationOf, isClient, type Wait } from "./waits.js";

export const MAX_REPORTED_WAITS = 32;

/** A wait as one cluster tells another of it. A time that has passed is negative. */
export interface ReportedWait extends Ticket, Pick<Wait, "user" | "pod" | "needsHealthy"> {
  readonly dueInMs: number;
  readonly holdEndsInMs: number;
  readonly noRoomAgoMs: number;
}

export interface QueuedWait extends ReportedWait {
  readonly cluster: string;
}

interface Cluster {
  readonly uid: string;
  readonly label: string;
}

export function keyOfScope({ namespace, namespaces = [], selector }: Query): string {
  return `${namespace}/${namespaces}/${selector.key}`;
}

export function hasHold({ holdEndsInMs }: ReportedWait): boolean {
  return holdEndsInMs > 0 && holdEndsInMs <= HOLD_MS;
}

export function spellWait(wait: Pick<QueuedWait, "user" | "pod" | "cluster" | "waitedMs">): string {
  const who = wait.pod ? `${wait.user} for ${wait.pod} in ${wait.cluster}` : `the peer ${wait.user}`;
  return `${who} (${Math.round(wait.waitedMs / 1000)} s)`;
}

function later(wait: QueuedWait, ms: number): QueuedWait {
  return {
    ...wait,
    waitedMs: wait.waitedMs + ms,
    dueInMs: wait.dueInMs - ms,
    holdEndsInMs: wait.holdEndsInMs - ms,
    noRoomAgoMs: wait.noRoomAgoMs + ms,
  };
}

/** Who waits under a selector, in every cluster. A client that is long overdue keeps its place, but is not listed. */
export class FleetWaits {
  private readonly waits: WaitList;
  private readonly self: Cluster;
  private readonly clock: Clock;
  private readonly mirrors: Pick<Mirrors, "XPodDisruptionBudget">;
  /** By scope, and then by cluster. */
  private readonly reports: ExpiringMap<Map<string, { readonly at: number; readonly waits: QueuedWait[] }>>;

  constructor(waits: WaitList, self: Cluster, mirrors: Pick<Mirrors, "XPodDisruptionBudget">, clock: Clock) {
    this.mirrors = mirrors;
    this.waits = waits;
    this.self = self;
    this.clock = clock;
    this.reports = new ExpiringMap(clock, MAX_VIEW_AGE_MS);
  }

  /** In their order. */
  queue(scope: Query): QueuedWait[] {
    const now = this.clock.now();
    const reports = [...(this.reports.get(keyOfScope(scope))?.values() ?? [])];
    const current = reports.filter(({ at }) => now - at < MAX_VIEW_AGE_MS);
    const own = this.own(scope, (namespace) => this.waits.in(namespace));
    return inOrder([...own, ...current.flatMap(({ at, waits }) => waits.map((it) => later(it, now - at)))]);
  }

  /** This cluster's, for a peer. Each cluster hears an older peer for itself. */
  report(scope: Query): ReportedWait[] {
    const own = this.own(scope, (namespace) => this.waits.asLastWritten(namespace));
    const clients = inOrder(own.filter(({ pod }) => pod));
    return clients.sort((a, b) => Number(hasHold(b)) - Number(hasHold(a))).slice(0, MAX_REPORTED_WAITS);
  }

  hear(scope: Query, from: Cluster, reported: readonly ReportedWait[]): void {
    const key = keyOfScope(scope);
    const known = this.reports.get(key);
    if (from.uid === this.self.uid || (!known && reported.length === 0)) return;
    const waits = reported.map((wait) => ({ ...wait, cluster: from.label }));
    this.reports.set(key, known ?? new Map()).set(from.uid, { at: this.clock.now(), waits });
  }

  private own(query: Query, waitsIn: (namespace: string) => Wait[]): QueuedWait[] {
    const now = this.clock.now();
    const all = scopesOf(this.mirrors, query).flatMap(({ namespace }) => waitsIn(namespace));
    const scope = digestOf(query.selector);
    const here = all.filter((wait) => wait.scope === scope && isClient(wait));
    return here.flatMap((wait) => {
      const { id, user, pod, needsHealthy } = wait;
      const { dueAt, holdEndsAt } = expectationOf(wait, now);
      if (now - holdEndsAt > HOLD_MS) return [];
      return {
        cluster: this.self.label,
        id,
        user,
        pod,
        needsHealthy,
        waitedMs: now - wait.since,
        noRoomAgoMs: now - wait.noRoomAt,
        dueInMs: dueAt - now,
        holdEndsInMs: holdEndsAt - now,
      };
    });
  }
}
