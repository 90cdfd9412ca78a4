import type { Clock } from "../../support/time/clock.js";
import type { Budget } from "../budget/budget.js";
import { digestOf } from "../budget/digest.js";
import type { Scope } from "../budget/selector.js";
import type { WaitList } from "./wait-list.js";
import { RETRYING_MS } from "./waits.js";

export const MAX_REPORTED_WAITS = 32;
/** A peer that cannot name its waits is taken to have one after it has kept asking for this long. */
const ASKING_MS = 30_000;
const MAX_TRACKED = 4_096;

/** A wait as one cluster tells another of it. */
export interface ReportedWait {
  readonly user: string;
  /** Empty for a whole cluster that keeps asking. */
  readonly pod: string;
  readonly waitedMs: number;
  readonly needsHealthy: number;
}

export interface QueuedWait extends ReportedWait {
  readonly cluster: string;
  /** Set for this cluster's own. */
  readonly client?: string;
}

/** Who waits under a selector, in every cluster. */
export interface FleetWaits {
  /** The longest first. */
  queue(scope: Scope): QueuedWait[];
  /** This cluster's, for a peer. */
  report(scope: Scope): ReportedWait[];
  hear(scope: Scope, from: { readonly uid: string; readonly label: string }, waits: readonly ReportedWait[]): void;
  /** A peer that takes no turns has asked for a count, and so probably tries to disrupt a pod. */
  noteOlderPeer(scope: Scope, caller: string): void;
}

export interface FleetWaitsOptions {
  readonly waits: WaitList;
  readonly self: { readonly uid: string; readonly label: string };
  readonly budgetFor: (scope: Scope) => Budget | undefined;
  readonly clock: Clock;
}

const keyOf = ({ namespace, selector }: Scope): string => `${namespace}/${selector.key}`;

export function createFleetWaits({ waits, self, budgetFor, clock }: FleetWaitsOptions): FleetWaits {
  const reports = new Map<string, Map<string, { readonly at: number; readonly waits: readonly QueuedWait[] }>>();
  const asking = new Map<string, { readonly since: number; readonly at: number }>();

  function own({ namespace, selector }: Scope): QueuedWait[] {
    return waits
      .in(namespace)
      .filter(({ scope }) => scope === digestOf(selector))
      .map(({ user, pod, needsHealthy, client, since }) => ({
        cluster: self.label,
        client,
        user,
        pod,
        needsHealthy,
        waitedMs: clock.now() - since,
      }))
      .sort((a, b) => b.waitedMs - a.waitedMs);
  }

  return {
    queue(scope) {
      const heard = [...(reports.get(keyOf(scope))?.values() ?? [])]
        .filter(({ at }) => clock.now() - at < RETRYING_MS)
        .flatMap(({ at, waits: reported }) =>
          reported.map((wait) => ({ ...wait, waitedMs: wait.waitedMs + clock.now() - at })),
        );
      return [...own(scope), ...heard].sort((a, b) => b.waitedMs - a.waitedMs);
    },
    report: (scope) =>
      own(scope)
        .slice(0, MAX_REPORTED_WAITS)
        .map(({ user, pod, needsHealthy, waitedMs }) => ({
          user,
          pod,
          needsHealthy,
          waitedMs: Math.min(Math.round(waitedMs), 2 ** 31),
        })),
    hear(scope, from, reported) {
      const byCluster = reports.get(keyOf(scope)) ?? new Map();
      if (reported.length === 0 || from.uid === self.uid) byCluster.delete(from.uid);
      else
        byCluster.set(from.uid, { at: clock.now(), waits: reported.map((wait) => ({ ...wait, cluster: from.label })) });
      if (reports.size > MAX_TRACKED) reports.clear();
      if (byCluster.size > 0) reports.set(keyOf(scope), byCluster);
      else reports.delete(keyOf(scope));
    },
    noteOlderPeer(scope, caller) {
      const budget = budgetFor(scope);
      if (!budget) return;
      const [now, key, client] = [clock.now(), `${keyOf(scope)}/${caller}`, `peer ${caller}`];
      const queued = waits
        .in(scope.namespace)
        .find((wait) => wait.scope === digestOf(scope.selector) && wait.client === client);
      // We cannot see it pass. Once room was held for it, this try has had its chance.
      const earlier = queued?.offers ? undefined : asking.get(key);
      const since = earlier && now - earlier.at < RETRYING_MS ? earlier.since : now;
      if (asking.size > MAX_TRACKED) asking.clear();
      asking.set(key, { since, at: now });
      if (queued?.offers) waits.remove(scope.namespace, queued);
      else if (queued) waits.amend(scope.namespace, queued, { triedAt: now }, false);
      else if (now - since >= ASKING_MS) {
        const who = { client, kind: "peer", user: caller, pod: "", uid: "" } as const;
        const times = { since, triedAt: now, offeredAt: Number.NEGATIVE_INFINITY };
        waits.put(scope.namespace, {
          scope: digestOf(scope.selector),
          budget: budget.name,
          ...who,
          needsHealthy: 0,
          offers: 0,
          ...times,
        });
      }
    },
  };
}
