import { getRequestListener } from "@hono/node-server";
import { createAdmissionApp } from "../admission/app.js";
import type { Budget } from "../budget/budget.js";
import { createCache } from "../cache/cache.js";
import { createGuard } from "../guard/guard.js";
import type { Api } from "../kube/api.js";
import { createRecorder } from "../kube/events.js";
import { feedMirrors } from "../kube/feed.js";
import { createKubeLeaseStore, feedLeaseTable } from "../kube/lease-store.js";
import { createLiveReads, createPodMarker } from "../kube/live-reads.js";
import { createStatusWriter } from "../kube/status-writer.js";
import { createMemoryStore } from "../leases/memory-store.js";
import { createLeaseTable } from "../leases/table.js";
import type { Context } from "../protocol/context.js";
import { createFleet } from "../protocol/fleet.js";
import type { Identity } from "../protocol/ports.js";
import { createResponder } from "../protocol/responder.js";
import { spellEndpoint } from "../rpc/endpoint.js";
import { createRpcHandler } from "../rpc/handler.js";
import { createPeerClient } from "../rpc/peer-client.js";
import { createProbeClient } from "../rpc/probe-client.js";
import { serveServices } from "../rpc/services.js";
import { createLister } from "../status/listing.js";
import { publishStatuses } from "../status/publisher.js";
import type { BudgetStatus } from "../status/status.js";
import { type Log, throttled } from "../telemetry/log.js";
import type { Metrics } from "../telemetry/metrics.js";
import { systemClock as clock, waitAtMost } from "../time/clock.js";
import type { Credentials } from "../tls/credentials.js";
import type { TlsServerOptions } from "../tls/server.js";
import type { ServeFlags } from "./flags.js";
import { createDecisionReporter, setBudgetGauges } from "./report.js";

export interface Parts {
  readonly flags: ServeFlags;
  readonly self: Identity;
  readonly api: Api;
  readonly credentials: Credentials;
  readonly log: Log;
  readonly metrics: Metrics;
}

export interface Replica {
  readonly admissionHandler: TlsServerOptions["handler"];
  readonly rpcHandler: TlsServerOptions["handler"];
  /** Starts the watches and the status. Until they have caught up, verdicts read live. */
  follow(): void;
  stop(): Promise<void>;
}

/** The one place where the parts of a guard are wired together. */
export function assemble({ flags, self, api, credentials, log, metrics }: Parts): Replica {
  const stopping = new AbortController();
  const onError = throttled(log.warn);
  const startedAt = clock.now();
  const inMemory = flags["lease-store"] === "memory";
  const cache = createCache(createLiveReads(api), clock);
  const table = createLeaseTable({
    store: inMemory ? createMemoryStore() : createKubeLeaseStore(api, flags.namespace),
    forgetful: inMemory,
    collectionBoundMs: flags["collection-delete-timeout"],
    readPod: cache.live.pod,
    clock,
    onError,
  });
  const client = { material: credentials.current, metrics };
  const endpoints = new Map(flags["remote-endpoints"].map((endpoint) => [spellEndpoint(endpoint), endpoint]));
  const peers = [...endpoints.values()].map((endpoint) => createPeerClient({ ...client, endpoint }));
  const probes = createProbeClient(client);
  const chance = { random: Math.random, uuid: (): string => crypto.randomUUID() };
  const context: Context = {
    self,
    podId: flags["pod-id"],
    defaultPacing: flags["default-pacing"],
    fleet: createFleet({ peers, self, clock, chance }),
    askProbe: probes.ask,
    table,
    cache,
    clock,
    chance,
  };
  const guard = createGuard({ ...context, neverRefuse: flags["dry-run"], markPod: createPodMarker(api) });
  const lister = createLister(context);
  const recorder = createRecorder(api, flags["pod-id"], onError);
  const admission = createAdmissionApp({
    guard,
    clock,
    onDecision: createDecisionReporter(log, metrics, recorder),
    onRejected({ reason, message }) {
      metrics.xpdb_decisions_total.inc({ allowed: "false", reason, dry_run: "false" });
      onError(`rejected a request to /validate: ${message}`);
    },
  });
  const services = { self, guard, responder: createResponder(context), lister, clock };

  let statuses: ReadonlyMap<Budget, BudgetStatus> = new Map();
  metrics.onScrape(() => {
    metrics.xpdb_cache_age_seconds.set(Math.min(cache.age(), clock.now() - startedAt) / 1000);
    metrics.xpdb_open_reservations.set(table.openReservations());
    setBudgetGauges(metrics, statuses);
  });

  return {
    // Left to replace the global Response, it would make Bun.serve answer 200 to everything, /readyz included.
    admissionHandler: getRequestListener(admission.fetch, { overrideGlobalObjects: false }),
    rpcHandler: createRpcHandler({
      routes: (router) => serveServices(router, services),
      allowedPeers: flags["allowed-peers"],
      metrics,
    }),
    follow() {
      const feed = { api, signal: stopping.signal, onError };
      const onRound = (latest: typeof statuses): void => {
        statuses = latest;
      };
      void feedMirrors(cache.mirrors, feed);
      if (!inMemory) void feedLeaseTable(table, flags.namespace, feed);
      void publishStatuses({ ...feed, context, peers, lister, write: createStatusWriter(api), onRound });
    },
    async stop() {
      stopping.abort();
      await waitAtMost(clock, 3_000, Promise.all([guard.settled(), recorder.flushed()]));
      table.stop();
      probes.close();
      for (const peer of peers) peer.close();
    },
  };
}
