import type { Budget } from "../core/model/budget.js";
import type { Api } from "../kube/client/api.js";
import { RESOURCES } from "../kube/client/resources.js";
import { applyCrdCommand, isCurrentSchema } from "../kube/reads/crd.js";
import type { Recorder } from "../kube/storage/events.js";
import type { Log } from "../support/telemetry/log.js";
import type { Metrics } from "../support/telemetry/metrics.js";
import { within } from "../support/time/deadline.js";
import { Loop } from "../support/time/loop.js";
import { systemClock } from "../support/time/system-clock.js";

const WHILE_OUTDATED_MS = 30_000;
const WHILE_CURRENT_MS = 600_000;
const MESSAGE = `the installed CRD is older than this program, so the API server silently drops budget fields that it does not know. Helm never upgrades it. Apply the new one, and then the budgets again: ${applyCrdCommand()}`;

export interface CrdCheckOptions {
  readonly api: Api;
  readonly log: Log;
  readonly metrics: Metrics;
  readonly recorder: Recorder;
  readonly budgets: () => readonly Budget[];
}

/** Says loudly, for as long as it lasts, that the CRD is an older one. Every account may read the served schema. */
export async function watchCrd(
  { api, log, metrics, recorder, budgets }: CrdCheckOptions,
  signal: AbortSignal,
): Promise<void> {
  const path = `/openapi/v3/apis/${RESOURCES.XPodDisruptionBudget.apiVersion}`;
  async function step(stopping: AbortSignal): Promise<number> {
    const schema = await within(systemClock, 10_000, stopping, (deadline) => api.find<object>(path, deadline));
    const isOutdated = schema ? !isCurrentSchema(schema) : false;
    metrics.xpdb_crd_outdated.set(Number(isOutdated));
    if (!isOutdated) return schema ? WHILE_CURRENT_MS : WHILE_OUTDATED_MS;
    log.error(MESSAGE);
    for (const object of budgets().slice(0, 100)) {
      recorder.record({
        kind: "XPodDisruptionBudget",
        object,
        type: "Warning",
        reason: "OutdatedCRD",
        message: MESSAGE,
      });
    }
    return WHILE_OUTDATED_MS;
  }

  const task = "read the budget's schema";
  const loop = new Loop({ clock: systemClock, step, task, retryMs: WHILE_OUTDATED_MS, onError: log.debug });
  // The first verdicts after a start come first, and the budgets are known by then.
  await loop.run(signal, 2_000);
}
