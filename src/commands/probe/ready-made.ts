import { type ProbeOptions, serveProbe } from "../../rpc/probe-server.js";
import { messageOf } from "../../support/errors.js";
import { PROBE_METRICS } from "../../support/telemetry/catalog.js";
import { type Address, createHealthApp, createMetricsApp, listenPlain } from "../../support/telemetry/endpoints.js";
import type { Log } from "../../support/telemetry/log.js";
import { createRegistry } from "../../support/telemetry/metrics.js";
import type { Check } from "./checks.js";

export interface ReadyMadeOptions extends ProbeOptions {
  readonly metricsAddress: Address | undefined;
  readonly healthAddress: Address | undefined;
  readonly log: Log;
}

/** Serves a check as a probe, with a log line and metrics for each answer. */
export async function serveCheck(check: Check, options: ReadyMadeOptions): Promise<AsyncDisposable> {
  const { log, metricsAddress, healthAddress } = options;
  const metrics = createRegistry(PROBE_METRICS);
  await using opened = new AsyncDisposableStack();

  const observed: Check = async (question) => {
    const stopTimer = metrics.xpdb_probe_check_duration_seconds.startTimer();
    const note = (result: string, detail: string | undefined): void => {
      const { podNamespace: namespace, podName: pod, xpdbName: budget } = question;
      metrics.xpdb_probe_checks_total.inc({ result });
      log.info("check", { result, namespace, pod, budget, detail, durationMs: Math.round(stopTimer() * 1000) });
    };
    try {
      const decision = await check(question);
      note(decision.allowed ? "allowed" : "refused", decision.reason);
      return decision;
    } catch (error) {
      note("failed", messageOf(error));
      throw error;
    }
  };

  const server = opened.adopt(await serveProbe(observed, options), ({ close }) => close());
  // Readiness does not follow the upstream: a probe that is reachable can say why it has no answer.
  const plain = [
    metricsAddress && listenPlain(createMetricsApp(metrics), metricsAddress),
    healthAddress &&
      listenPlain(
        createHealthApp(() => undefined),
        healthAddress,
      ),
  ];
  for (const each of plain) opened.defer(() => each?.stop(true));
  log.info("ready", { port: server.port, metrics: plain[0]?.port, health: plain[1]?.port });
  return opened.move();
}
