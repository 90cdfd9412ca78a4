import type { Deadline } from "../../support/time/deadline.js";
import type { LocalCluster } from "../cluster/cluster.js";
import type { LeaseTable } from "../leases/table.js";
import { type Budget, type Budgets, type Pacing, versionOfBudget } from "../model/budget.js";
import { isJobPod, isSamePod, type Pod } from "../model/pod.js";
import type { Effect } from "../model/reservation.js";
import type { Runtime } from "../model/runtime.js";
import type { Fleet } from "../peers/fleet.js";
import { covering } from "../rules/triage.js";
import type { AskProbe } from "./probe.js";

/** A pod that was read longer ago than this is read again before it is approved. */
const REREAD_MS = 1_000;

/** What the protocol works with. */
export interface ProtocolContext extends Runtime {
  readonly cluster: LocalCluster;
  readonly table: LeaseTable;
  readonly fleet: Fleet;
  readonly askProbe: AskProbe;
  readonly defaultPacing: Pacing;
  /** The start of a lock holder's name: this cluster's and this replica's. */
  readonly replica: string;
}

/** Whoever asks for a disruption. */
export interface Client {
  readonly user: string;
  /** It deletes a pod that has an owner, as that owner's controller does. */
  readonly isController: boolean;
}

/** One request for one pod, which only a count can decide. */
export interface Disruption extends Effect {
  readonly pod: Pod;
  /** The budgets that decide, each narrowed to the pod's group. */
  readonly budgets: Budgets;
  /** False if a refusal would only be reported. */
  readonly isEnforced: boolean;
  readonly client: Client;
  readonly arrivedAt: number;
  readonly deadline: Deadline;
  readonly changes: ChangeCheck;
}

/** Whether one count serves both. A Job's pods are counted apart from others. */
export function areAlike(a: Disruption, b: Disruption): boolean {
  const isSameBudget = ({ uid, generation, selector }: Budget, index: number): boolean => {
    const other = b.budgets[index];
    return uid === other?.uid && generation === other.generation && selector.key === other.selector.key;
  };
  const areSameBudgets = a.budgets.length === b.budgets.length && a.budgets.every(isSameBudget);
  return areSameBudgets && a.action === b.action && isJobPod(a.pod) === isJobPod(b.pod);
}

function versionsOf(budgets: readonly Budget[]): string {
  return budgets.map(versionOfBudget).sort().join();
}

/**
 * A request may wait for as long as the webhook's timeout, and meanwhile its budget may be cut or its pod
 * get a pre-activity. It must be judged by what holds when it is approved, so any change starts it over.
 */
export class ChangeCheck {
  private readonly budgetVersions: string;
  private readonly cachedAtFirst: Pod | undefined;
  private lastRead: { readonly at: number; readonly pod: Promise<Pod | undefined> };
  private wasWrongGuess = false;

  /** `liveRead` is set if `pod` came from the cache while that read was under way. */
  constructor(
    private readonly cluster: LocalCluster,
    private readonly pod: Pod,
    allBudgets: readonly Budget[],
    liveRead: Promise<Pod | undefined> | undefined,
  ) {
    this.budgetVersions = versionsOf(allBudgets);
    this.cachedAtFirst = cluster.caches.Pod.get(pod.namespace, pod.name);
    this.lastRead = { at: cluster.clock.now(), pod: liveRead ?? Promise.resolve(pod) };
    // Whoever began the read reports its failure.
    void liveRead
      ?.catch(() => undefined)
      .then((read) => {
        this.wasWrongGuess = !isSamePod(read, pod);
      });
  }

  /** Resolves to whether the pod and its budgets are still as they were read. */
  async isCurrent(deadline: Deadline): Promise<boolean> {
    const { cluster, pod } = this;
    if (cluster.clock.now() - this.lastRead.at > REREAD_MS) {
      this.lastRead = { at: cluster.clock.now(), pod: cluster.live.pod(pod.namespace, pod.name, deadline) };
    }
    const [read, budgets] = await Promise.all([this.lastRead.pod, cluster.budgets(pod.namespace, deadline)]);
    return isSamePod(read, pod) && !this.hasCachedPodChanged() && this.isCoveredAsBefore(budgets);
  }

  /** Whether the cache shows a change already. It makes no call. */
  isOutdated(): boolean {
    if (this.wasWrongGuess || this.hasCachedPodChanged()) return true;
    const budgets = this.cluster.caches.XPodDisruptionBudget;
    return budgets.isFresh() && !this.isCoveredAsBefore(budgets.list(this.pod.namespace));
  }

  /** The cache may lag behind the live read, so only a change that arrives after that read says anything. */
  private hasCachedPodChanged(): boolean {
    const cached = this.cluster.caches.Pod.get(this.pod.namespace, this.pod.name);
    return cached !== this.cachedAtFirst && !isSamePod(cached, this.pod);
  }

  private isCoveredAsBefore(budgets: readonly Budget[]): boolean {
    return versionsOf(covering(budgets, this.pod)) === this.budgetVersions;
  }
}
