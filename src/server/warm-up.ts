import { reviewResponse } from "../admission/response.js";
import { parseReview } from "../admission/review.js";
import { parseBudget } from "../core/budget/budget.js";
import { type PodObject, trimPod } from "../core/budget/pod.js";
import type { Verdict } from "../core/budget/verdict.js";
import type { LiveReads } from "../core/cache/live.js";
import { trimOwner } from "../core/cache/owner.js";
import { type Core, createCore } from "../core/core.js";
import type { EstimatingPeer } from "../core/scheduling/forecaster.js";
import { createLog } from "../support/telemetry/log.js";
import { createMetrics } from "../support/telemetry/metrics.js";
import { within } from "../support/time/deadline.js";
import { systemClock as clock } from "../support/time/system-clock.js";
import { createDecisionReporter } from "./report.js";
import { openMemoryStorage } from "./storage.js";

const [namespace, labels] = ["warm-up", { app: "db" }];
const metadata = { namespace, name: "db", uid: "db" };
const OWNER = trimOwner("StatefulSet", { metadata, spec: { replicas: 2, template: { metadata: { labels } } } });
const BUDGET = parseBudget({ metadata, spec: { selector: { matchLabels: labels }, maxUnavailable: 1 } });
const POD_NAMES = ["db-0", "db-1"];
const ignore = (): undefined => undefined;

function podObject(name: string, own: Record<string, string>): PodObject {
  const ownerReferences = [{ apiVersion: "apps/v1", kind: "StatefulSet", name: "db", uid: "db", controller: true }];
  return {
    metadata: { namespace, name, uid: name, labels: own, ownerReferences },
    spec: { containers: [{ name: "main", image: "db" }] },
    status: { phase: "Running", conditions: [{ type: "Ready", status: "True" }] },
  };
}

function deleteReview(oldObject: PodObject): Buffer {
  const { name } = oldObject.metadata;
  const request = { uid: name, operation: "DELETE", resource: { resource: "pods" }, namespace, name, oldObject };
  return Buffer.from(JSON.stringify({ apiVersion: "admission.k8s.io/v1", kind: "AdmissionReview", request }));
}

/** A cluster of two pods that exists only here. It shares nothing with the replica's own core. */
function createScratchCore(name: string, peers: readonly EstimatingPeer[]): Core & { stop(): void } {
  const pods = POD_NAMES.map((pod) => trimPod(podObject(pod, labels)));
  const live: LiveReads = {
    pod: async (_, wanted) => pods.find((pod) => pod.name === wanted),
    pods: async () => pods,
    owner: async () => OWNER,
    owners: async (_, kind) => (kind === OWNER.kind ? [OWNER] : []),
    namesRetiredVersion: async () => false,
    isJobStopping: async () => false,
    isNodeUnreachable: async () => false,
    budgets: async () => [BUDGET],
    nativeBudgets: async () => [],
    namespace: async () => undefined,
  };
  const storage = openMemoryStorage(ignore);
  const core = createCore({
    ...storage,
    forgetful: false,
    self: { uid: name, name },
    podId: name,
    live,
    nodes: { list: async () => [], follow: ignore },
    peers,
    askProbe: () => Promise.reject(new Error("this budget has no probe")),
    annotatePod: async () => undefined,
    collectionBoundMs: 0,
    defaultPacing: "Serial",
    neverRefuse: false,
    exemptDeletesBy: [],
    wakesControllers: false,
    clock,
    random: Math.random,
    newUuid: () => crypto.randomUUID(),
    onWoken: ignore,
    onError: ignore,
  });
  const { mirrors } = core.cache;
  for (const pod of pods) mirrors.Pod.put(pod);
  mirrors.StatefulSet.put(OWNER);
  mirrors.XPodDisruptionBudget.put(BUDGET);
  for (const mirror of Object.values(mirrors)) mirror.prove(clock.now());
  return {
    ...core,
    stop() {
      core.table.stop();
      storage.waits.stop();
    },
  };
}

/**
 * Decides an approval, a refusal and a delete with no budget for made-up pods, since code is loaded when it first
 * runs. It makes no call, and leaves nothing in the log or the metrics.
 */
export async function warmUp(): Promise<Verdict[]> {
  const far = createScratchCore("far", []);
  const peer: EstimatingPeer = {
    endpoint: "far",
    lock: (query, holder, deadline) => far.responder.lock(query, holder, "near", deadline),
    unlock: (scope, holder, deadline) => far.responder.unlock(scope, holder, deadline),
    state: (query, deadline) => far.responder.state(query, deadline),
    estimate: (query, deadline) => far.responder.state(query, deadline),
  };
  const near = createScratchCore("near", [peer]);
  const log = createLog({ level: "info", encoder: "json", write: ignore });
  const report = createDecisionReporter(log, createMetrics(), { record: ignore, flushed: async () => undefined });
  const verdicts: Verdict[] = [];
  for (const pod of [...POD_NAMES.map((name) => podObject(name, labels)), podObject("uncovered", {})]) {
    const { uid, request } = parseReview(deleteReview(pod));
    const decision = await within(clock, 2_000, undefined, (deadline) => near.guard.decide(request, deadline));
    reviewResponse(uid, request, decision);
    report(request, decision, 0);
    verdicts.push(decision.verdict);
  }
  for (const core of [near, far]) core.stop();
  return verdicts;
}
