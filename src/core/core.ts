import type { Pod } from "./budget/pod.js";
import type { Pacing } from "./budget/spec.js";
import type { AnnotatePod } from "./cache/live.js";
import { type Cache, type CacheOptions, createCache } from "./counting/cache.js";
import { Guard } from "./guard/guard.js";
import { CollectorRetries } from "./guard/held-pods.js";
import type { LeaseStore } from "./leases/store.js";
import { LeaseTable } from "./leases/table.js";
import { Fleet } from "./protocol/fleet.js";
import type { AskProbe, Identity, NewUuid } from "./protocol/ports.js";
import { Protocol } from "./protocol/protocol.js";
import { Responder } from "./protocol/responder.js";
import { FleetWaits } from "./scheduling/fleet-waits.js";
import { type EstimatingPeer, Forecaster } from "./scheduling/forecaster.js";
import { Holds } from "./scheduling/holds.js";
import { PodNotes } from "./scheduling/pod-notes.js";
import { RecentReplies } from "./scheduling/recent-replies.js";
import { Scheduler } from "./scheduling/scheduler.js";
import { SuccessorWaker } from "./scheduling/successor-waker.js";
import { Tries } from "./scheduling/tries.js";
import { Turns } from "./scheduling/turns.js";
import type { WaitList } from "./scheduling/wait-list.js";
import { Waker } from "./scheduling/waker.js";

export interface CoreOptions extends CacheOptions {
  readonly self: Identity;
  readonly podId: string;
  readonly leases: LeaseStore;
  /** The lease store lost its content at the start. */
  readonly forgetful: boolean;
  readonly waits: WaitList;
  readonly peers: readonly EstimatingPeer[];
  readonly askProbe: AskProbe;
  readonly annotatePod: AnnotatePod;
  readonly collectionBoundMs: number;
  readonly defaultPacing: Pacing;
  readonly neverRefuse: boolean;
  readonly exemptDeletesBy: readonly string[];
  readonly wakesControllers: boolean;
  readonly random: () => number;
  readonly newUuid: NewUuid;
  readonly onWoken: (pod: Pod) => void;
}

/** Everything that decides, with no network and no clock of its own. The simulator runs this very wiring. */
export interface Core {
  readonly cache: Cache;
  readonly table: LeaseTable;
  readonly fleet: Fleet;
  readonly fleetWaits: FleetWaits;
  readonly turns: Turns;
  readonly podNotes: PodNotes;
  readonly scheduler: Scheduler;
  readonly guard: Guard;
  readonly responder: Responder;
  readonly forecaster: Forecaster;
  /** Starts the background work, which ends when the signal aborts. */
  run(signal: AbortSignal): void;
}

export function createCore(options: CoreOptions): Core {
  const { self, live, waits, clock, newUuid, onError, defaultPacing, annotatePod, askProbe } = options;
  const { forgetful, collectionBoundMs, wakesControllers, neverRefuse, exemptDeletesBy } = options;
  const cache = createCache({ live, memberships: options.memberships, nodes: options.nodes, clock, onError });
  const { mirrors } = cache;
  const table = new LeaseTable({
    store: options.leases,
    forgetful,
    collectionBoundMs,
    readPod: live.pod,
    clock,
    onError,
  });
  const recent = new RecentReplies(clock);
  const fleet = new Fleet({
    peers: options.peers,
    self,
    clock,
    newUuid,
    onReply: (query, reply) => recent.note(query, reply),
  });
  const replica = `${self.name}/${options.podId}`;
  const protocol = new Protocol({ table, cache, fleet, askProbe, clock, newUuid, replica, defaultPacing, onError });
  const forecaster = new Forecaster({ table, cache, fleet, recent, clock });
  const fleetWaits = new FleetWaits(waits, { uid: self.uid, label: fleet.ownLabel }, mirrors, clock);
  const holds = new Holds(clock);
  const turns = new Turns({ fleetWaits, holds, defaultPacing });
  const tries = new Tries({ waits, wakesControllers, clock, newUuid });
  const podNotes = new PodNotes({ waits, tries, fleetWaits, table, clock });
  const scheduler = new Scheduler({
    ...{ forecaster, turns, tries, holds, podNotes, askProbe, defaultPacing, clock, newUuid },
    attempts: protocol,
    budgets: mirrors.XPodDisruptionBudget,
    random: options.random,
  });
  const { onWoken } = options;
  const waker = new Waker({ waits, turns, forecaster, mirrors, annotatePod, clock, newUuid, onWoken, onError });
  return {
    ...{ cache, table, fleet, fleetWaits, turns, podNotes, scheduler, forecaster },
    guard: new Guard({
      ...{ cache, protocol, scheduler, tries, podNotes, annotatePod, clock, neverRefuse, exemptDeletesBy },
      collectorRetries: new CollectorRetries(clock),
      successorWaker: new SuccessorWaker({ ...options, mirrors }),
    }),
    responder: new Responder({ self, table, cache, clock, newUuid }),
    run(signal) {
      void cache.cleanUp(signal);
      void waker.run(signal);
    },
  };
}
