import { createApi } from "../kube/client/api.js";
import { findTarget } from "../kube/client/kubeconfig.js";
import { messageOf } from "../support/errors.js";
import { createHealthApp, createMetricsApp, listenPlain } from "../support/telemetry/endpoints.js";
import { type Log, throttled } from "../support/telemetry/log.js";
import { watchLoopDelay } from "../support/telemetry/loop-delay.js";
import { createMetrics } from "../support/telemetry/metrics.js";
import { sleep } from "../support/time/clock.js";
import { systemClock } from "../support/time/system-clock.js";
import { listenTls } from "../support/tls/server.js";
import { assemble } from "./assemble.js";
import { openCertificates, warnOfPeerSetup } from "./certificates.js";
import { checkCluster, patiently, readClusterUid } from "./preflight.js";
import { needsOf, type Settings } from "./settings.js";
import { USER_AGENT, VERSION } from "./version.js";

export interface Server {
  readonly ports: {
    readonly webhook: number;
    readonly controller: number;
    readonly metrics?: number;
    readonly health?: number;
  };
  /** Finishes the requests in flight, and gives back what their refusals took. */
  stop(): Promise<void>;
}

async function listening<T>(flag: keyof Settings, listen: () => T | Promise<T>): Promise<T> {
  try {
    return await listen();
  } catch (error) {
    throw new Error(`cannot listen on --${flag}: ${messageOf(error)}`);
  }
}

/** Resolves once the replica is ready. Aborting `signal` before that gives up. */
export async function startServer(flags: Settings, log: Log, signal: AbortSignal): Promise<Server> {
  await using opened = new AsyncDisposableStack();
  const metrics = createMetrics();
  opened.use(watchLoopDelay((seconds) => metrics.xpdb_event_loop_delay_seconds.observe(seconds)));
  const [webhookCredentials, credentials] = [
    opened.adopt(openCertificates(flags, "webhook", log, metrics), ({ stop }) => stop()),
    opened.adopt(openCertificates(flags, "controller", log, metrics), ({ stop }) => stop()),
  ];
  warnOfPeerSetup(flags, credentials.current(), log);
  const api = createApi(
    findTarget({
      kubeconfig: flags.kubeconfig,
      context: flags["kube-context"],
      env: process.env,
      prefersServiceAccount: true,
    }),
    USER_AGENT,
  );

  let notReady: string | undefined = "starting";
  metrics.onScrape(() => metrics.xpdb_ready.set(Number(notReady === undefined)));
  const plainApps = {
    "health-probe-bind-address": createHealthApp(() => notReady),
    "metrics-bind-address": createMetricsApp(metrics),
  };
  const openPlain = async (flag: keyof typeof plainApps): Promise<number | undefined> => {
    const address = flags[flag];
    const server = address && (await listening(flag, () => listenPlain(plainApps[flag], address)));
    return opened.adopt(server, () => server?.stop(true))?.port;
  };
  const plainPorts = {
    health: await openPlain("health-probe-bind-address"),
    metrics: await openPlain("metrics-bind-address"),
  };

  const warn = throttled(log.warn);
  const onWait = (message: string): void => {
    notReady = `waiting for the API server: ${message}`;
    warn(notReady);
  };
  const uid = await patiently((deadline) => readClusterUid(api, deadline), signal, onWait);
  const self = { uid, name: flags["cluster-id"] };
  const replica = opened.adopt(assemble({ flags, self, api, credentials, log, metrics }), ({ stop }) => stop());

  const host = flags["bind-address"] || undefined;
  const onHandshakeError = throttled((error) => log.debug("a TLS handshake failed", { error }));
  const common = { host, onHandshakeError: (error: Error): void => onHandshakeError(error.message) };
  const servers = opened.adopt([] as Awaited<ReturnType<typeof listenTls>>[], async (all) => {
    await Promise.all(all.map((server) => server.close()));
  });
  const controller = await listening("controller-port", () =>
    listenTls({
      ...common,
      credentials,
      port: flags["controller-port"],
      minVersion: "TLSv1.3",
      allowHTTP1: false,
      handler: replica.rpcHandler,
    }),
  );
  servers.push(controller);
  const webhook = await listening("webhook-port", () =>
    listenTls({
      ...common,
      credentials: webhookCredentials,
      port: flags["webhook-port"],
      minVersion: "TLSv1.2",
      allowHTTP1: true,
      handler: replica.admissionHandler,
    }),
  );
  servers.push(webhook);

  await patiently((deadline) => checkCluster(api, needsOf(flags), log, deadline), signal, onWait);
  replica.follow();
  notReady = undefined;
  const ports = { webhook: webhook.port, controller: controller.port, ...plainPorts };
  log.info("ready", { version: VERSION, cluster: self.name, peers: flags["remote-endpoints"].length, ...ports });

  const running = opened.move();
  return {
    ports,
    async stop() {
      notReady = "shutting down";
      for (const server of servers) server.shed();
      await sleep(systemClock, flags["shutdown-delay"]);
      replica.drain();
      await running.disposeAsync();
    },
  };
}
