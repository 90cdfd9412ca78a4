import type { Store } from "./cache/store.js";
import { type ClusterAccess, LocalCluster } from "./cluster/cluster.js";
import { Tracker } from "./cluster/tracker.js";
import { Guard } from "./guard/guard.js";
import { CollectorRetries } from "./guard/retained-pods.js";
import type { GuardContext } from "./guard/review.js";
import type { TableLease } from "./leases/entries.js";
import { LeaseTable, type LeaseTableOptions } from "./leases/table.js";
import type { Runtime } from "./model/runtime.js";
import { PeerService } from "./peer-service.js";
import { Fleet } from "./peers/fleet.js";
import { FleetMonitor } from "./peers/monitor.js";
import type { Identity, Peer } from "./peers/peer.js";
import { Queue } from "./queue/queue.js";
import { Waker } from "./queue/waker.js";
import { PodNotes } from "./turns/pod-notes.js";
import { Turns } from "./turns/turns.js";
import { WaitList } from "./turns/wait-list.js";
import type { SharedWaits } from "./turns/waits.js";

/** Where a replica keeps what it shares with the others: reservations, remembered members and who waits. */
export interface CoreStorage extends Pick<ClusterAccess, "memberStorage">, Pick<LeaseTableOptions, "forgetful"> {
  readonly tableStore: Store<TableLease>;
  readonly waitStore: Store<SharedWaits | undefined>;
}

export interface CoreOptions
  extends Runtime,
    CoreStorage,
    ClusterAccess,
    Pick<LeaseTableOptions, "collectionBoundMs">,
    Pick<GuardContext, "askProbe" | "annotatePod" | "onWoken">,
    Pick<GuardContext, "defaultPacing" | "neverRefuse" | "exemptDeletesBy" | "wakesControllers"> {
  readonly self: Identity;
  readonly podId: string;
  readonly peers: readonly Peer[];
}

/** Everything that decides, with no network and no clock of its own. The simulator runs this very wiring. */
export interface Core extends GuardContext {
  readonly guard: Guard;
  readonly service: PeerService;
  readonly monitor: FleetMonitor;
  /** Starts the background work, which ends when the signal aborts. */
  run(signal: AbortSignal): void;
}

export function createCore(options: CoreOptions): Core {
  const { self, podId, peers, waitStore, wakesControllers } = options;
  const cluster = new LocalCluster(options);
  const table = new LeaseTable({ ...options, store: options.tableStore });
  const tracker = new Tracker(cluster, table, options);
  const fleet = new Fleet(self, peers, options);
  const forProtocol = { ...options, cluster, table, fleet, replica: `${self.name}/${podId}` };

  const waits = new WaitList(waitStore, wakesControllers, options);
  const turns = new Turns(waits, { uid: self.uid, label: fleet.ownLabel }, forProtocol);
  const forQueue = { ...forProtocol, waits, turns, podNotes: new PodNotes(waits, turns, forProtocol) };

  const waker = new Waker(forQueue);
  const collectorRetries = new CollectorRetries(options.clock);
  const forGuard = { ...forQueue, queue: new Queue(forQueue), waker, collectorRetries };
  const monitor = new FleetMonitor(cluster, tracker, fleet, options, (budget, rows) => turns.noteCount(budget, rows));
  return {
    ...forGuard,
    guard: new Guard(forGuard),
    service: new PeerService(self, forQueue, tracker),
    monitor,
    run(signal) {
      void tracker.run(signal);
      void cluster.members.keepClean(signal);
      void monitor.run(signal);
      void waker.run(signal);
    },
  };
}
