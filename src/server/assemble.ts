import { getRequestListener } from "@hono/node-server";
import { createAdmissionApp } from "../admission/app.js";
import { type Core, createCore } from "../core/core.js";
import { HistoryObserver } from "../core/history/observer.js";
import { HistoryWriter } from "../core/history/writer.js";
import type { Budget } from "../core/model/budget.js";
import type { Identity } from "../core/peers/peer.js";
import { AutoscalerHints } from "../core/status/autoscaler-hints.js";
import { ProbeHealth } from "../core/status/probe-health.js";
import { StatusPublisher } from "../core/status/publisher.js";
import type { BudgetStatus } from "../core/status/status.js";
import type { Api } from "../kube/client/api.js";
import { createLiveReads } from "../kube/reads/live-reads.js";
import { createRecorder } from "../kube/storage/events.js";
import { createAnnotationEditor, createPodAnnotator, refuseToAnnotate } from "../kube/storage/pod-annotations.js";
import { createStatusWriter } from "../kube/storage/status-writer.js";
import { createNodeSource, feedCaches } from "../kube/watch/feed.js";
import { formatEndpoint } from "../rpc/endpoint.js";
import { createRpcHandler } from "../rpc/handler.js";
import { createPeerClient } from "../rpc/peer-client.js";
import { createProbeClient } from "../rpc/probe-client.js";
import { serveServices } from "../rpc/services.js";
import { type Log, throttled } from "../support/telemetry/log.js";
import type { Metrics } from "../support/telemetry/metrics.js";
import { waitAtMost } from "../support/time/clock.js";
import { systemClock as clock } from "../support/time/system-clock.js";
import type { Credentials } from "../support/tls/credentials.js";
import type { TlsServerOptions } from "../support/tls/server.js";
import { watchCrd } from "./crd-check.js";
import { PeerReporter } from "./peer-reporter.js";
import { createDecisionReporter, setBudgetGauges } from "./report.js";
import { needsOf, type Settings } from "./settings.js";
import { openLeaseStorage, openMemoryStorage } from "./storage.js";

/** With the chart's shutdown delay, this fits the 30 s that Kubernetes gives a pod to stop. */
const SAVE_MS = 20_000;

export interface Parts {
  readonly flags: Settings;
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
  /** Answers the requests that wait for a lock, and keeps no others waiting. */
  drain(): void;
  stop(): Promise<void>;
}

/** The one place where the core is connected to Kubernetes, to the peers and to the two ports. */
export function assemble({ flags, self, api, credentials, log, metrics }: Parts): Replica {
  const stopping = new AbortController();
  const onError = throttled(log.warn);
  const feed = { api, signal: stopping.signal, onError };
  const startedAt = clock.now();
  const { leaseNamespace, annotatesPods } = needsOf(flags);
  const storage = leaseNamespace ? openLeaseStorage(api, leaseNamespace) : openMemoryStorage();
  const client = { material: credentials.current, metrics };
  const endpoints = new Map(flags["remote-endpoints"].map((endpoint) => [formatEndpoint(endpoint), endpoint]));
  const reporter =
    leaseNamespace && endpoints.size > 0
      ? new PeerReporter({
          api,
          namespace: leaseNamespace,
          replica: flags["pod-id"],
          peerCount: endpoints.size,
          onError,
        })
      : undefined;
  let reporting: Promise<void> | undefined;
  const peers = [...endpoints.values()].map((endpoint) =>
    createPeerClient({
      ...client,
      self,
      endpoint,
      onWaits: (...report) => core.turns.hear(...report),
      onCall: (...call) => reporter?.noteCall(...call),
    }),
  );
  const probes = createProbeClient(client);
  const probeHealth = new ProbeHealth(probes.ask, clock);
  const core: Core = createCore({
    ...storage,
    self,
    podId: flags["pod-id"],
    live: createLiveReads(api),
    nodeSource: createNodeSource(feed),
    annotatePod: annotatesPods ? createPodAnnotator(api) : refuseToAnnotate,
    peers,
    askProbe: probeHealth.ask,
    collectionBoundMs: flags["collection-delete-timeout"],
    defaultPacing: flags["default-pacing"],
    neverRefuse: flags["dry-run"],
    exemptDeletesBy: flags["exempt-deletes-by"],
    wakesControllers: annotatesPods && flags["wake-controllers"],
    clock,
    random: Math.random,
    newUuid: () => crypto.randomUUID(),
    onWoken({ namespace, name }) {
      metrics.xpdb_controller_wakes_total.inc({ namespace: metrics.namespaceLabel(namespace) });
      log.info("woke a controller", { namespace, pod: name });
    },
    onError,
  });
  const { cluster, table, queue, guard } = core;
  const hints = new AutoscalerHints({
    ...core,
    editAnnotations: createAnnotationEditor(api),
    onWritten({ namespace, name }, isMarked) {
      const change = isMarked ? "set" : "cleared";
      metrics.xpdb_autoscaler_hints_total.inc({ namespace: metrics.namespaceLabel(namespace), change });
      log.info(`${change} the hints for autoscalers`, { namespace, pod: name });
    },
  });
  const recorder = createRecorder(api, flags["pod-id"], onError);
  const writer = storage.history && new HistoryWriter({ store: storage.history, cluster: self.name, clock, onError });
  const history = writer && new HistoryObserver(writer, cluster.caches.XPodDisruptionBudget, clock);
  let writingHistory: Promise<void> | undefined;
  const report = createDecisionReporter(log, metrics, recorder);
  const admission = createAdmissionApp({
    guard,
    clock,
    onDecision(request, decision, elapsedMs) {
      report(request, decision, elapsedMs);
      history?.noteDecision(request, decision);
    },
    onRejected({ reason, message }) {
      metrics.xpdb_decisions_total.inc({ allowed: "false", reason, dry_run: "false" });
      onError(`rejected a request to /validate: ${message}`);
    },
  });

  let statuses: ReadonlyMap<Budget, BudgetStatus> = new Map();
  const publisher = new StatusPublisher({
    ...core,
    probeHealth,
    write: createStatusWriter(api),
    onStatuses(latest) {
      statuses = latest;
      history?.noteStatuses(latest);
    },
    onWarning: (object, { type: reason, message }) =>
      recorder.record({ kind: "XPodDisruptionBudget", object, type: "Warning", reason, message }),
  });
  metrics.onScrape(() => {
    metrics.xpdb_cache_age_seconds.set(Math.min(cluster.age(), clock.now() - startedAt) / 1000);
    metrics.xpdb_cache_unproven.reset();
    for (const labels of cluster.staleKinds()) metrics.xpdb_cache_unproven.set(labels, 1);
    metrics.xpdb_open_reservations.set(table.openReservations());
    setBudgetGauges(metrics, statuses);
  });

  return {
    // Left to replace the global Response, it would make Bun.serve answer 200 to everything, /readyz included.
    admissionHandler: getRequestListener(admission.fetch, { overrideGlobalObjects: false }),
    rpcHandler: createRpcHandler({
      routes: (router) => serveServices(router, core),
      allowedPeers: flags["allowed-peers"],
      metrics,
    }),
    follow() {
      void feedCaches(cluster.caches, feed, guard.inFlight);
      storage.follow(core, feed);
      core.run(stopping.signal);
      if (annotatesPods) void hints.run(stopping.signal);
      reporting = reporter?.run(stopping.signal);
      writingHistory = writer?.run(stopping.signal);
      void watchCrd({ api, log, metrics, recorder, budgets: cluster.caches.XPodDisruptionBudget.all }, stopping.signal);
      void publisher.run(stopping.signal);
    },
    drain: () => queue.drain(),
    async stop() {
      stopping.abort();
      let isSaved = false;
      const saved = table.saved().then(() => {
        isSaved = true;
      });
      await Promise.all([
        waitAtMost(clock, 3_000, Promise.all([queue.drained(), recorder.flushed(), reporting, writingHistory])),
        waitAtMost(clock, SAVE_MS, saved),
      ]);
      if (!isSaved)
        log.error(
          "stopping with reservations that could not be stored, so other clusters may miss those pods until they go",
        );
      table.stop();
      core.waits.stop();
      probes.close();
      for (const peer of peers) peer.close();
    },
  };
}
