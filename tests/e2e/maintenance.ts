// Kinds of maintenance, with real controllers and kubectl drain. The tests run them small and check the order
// of events. The benchmark runs them at full size and times them.
import { budget, podTemplate, statefulSet } from "../../src/sandbox/manifests.js";
import { eventually, range } from "../support/basics.js";
import { runKubelets } from "../support/kubelet.js";
import { start } from "../support/processes.js";
import { deployFleet } from "./fleet.js";
import { addWebhook } from "./other-webhook.js";

const deployment = (name, replicas) => ({
  ...{ apiVersion: "apps/v1", kind: "Deployment", metadata: { name } },
  spec: { replicas, selector: { matchLabels: { app: name } }, template: podTemplate({ app: name }) },
});

async function setUp({
  executable,
  each,
  kind = "StatefulSet",
  sizes = [3, 3, 3],
  readyMs = 1_000,
  spec,
  timeoutSeconds,
}) {
  await using cleanup = new AsyncDisposableStack();
  const fleet = cleanup.use(
    await deployFleet({
      spec: null,
      timeoutSeconds,
      each: { a: { executable }, b: { executable }, c: { executable }, ...each },
    }),
  );
  for (const [index, cluster] of fleet.clusters.entries()) {
    await cluster.create((kind === "Deployment" ? deployment : statefulSet)("db", sizes[index]));
    await cluster.ready("db", sizes[index]);
    await cluster.create(budget("db", { maxUnavailable: 1, ...spec }));
  }
  const kubelets = cleanup.use(runKubelets(fleet.clusters, readyMs));
  const size = sizes.reduce((sum, each) => sum + each);
  const isSeen = async (cluster) => !cluster.isOurs || (await cluster.status()).currentHealthy === size;
  for (const cluster of fleet.clusters) await eventually(() => isSeen(cluster));
  const kept = cleanup.move();
  return { ...fleet, kubelets, size, [Symbol.asyncDispose]: () => kept.disposeAsync() };
}

export const roll = (cluster, kind = "StatefulSet") =>
  cluster.patch(kind, "db", { spec: { template: { metadata: { annotations: { rolled: crypto.randomUUID() } } } } });

/** Runs `kubectl drain` on the node that all pods name, for these pods alone. */
export async function startDrain(cluster, ...pods) {
  await cluster
    .create({ apiVersion: "v1", kind: "Node", metadata: { name: "node-1" } })
    .catch((error) => error.status === 409 || Promise.reject(error));
  for (const pod of pods) await cluster.patch("Pod", pod, { metadata: { labels: { drained: cluster.namespace } } });
  return start(...cluster.plane.kubectlCommand(["drain", "node-1", `--pod-selector=drained=${cluster.namespace}`]));
}

/** How long it takes until `check` holds, or infinity if that is past the limit. */
async function timeUntil(check, limitMs, everyMs = 50) {
  for (const began = performance.now(); performance.now() - began < limitMs; await Bun.sleep(everyMs)) {
    if (await check()) return performance.now() - began;
  }
  return Number.POSITIVE_INFINITY;
}

export async function rollAtOnce({ limitMs, ...options }) {
  await using fleet = await setUp(options);
  const { kubelets, size } = fleet;
  await Promise.all(fleet.clusters.map((cluster) => roll(cluster, options.kind)));
  const ms = await timeUntil(() => kubelets.departures.length === size && kubelets.ready.size === size, limitMs);
  return { ms, mostDown: size - kubelets.fewestReady, order: kubelets.departures.map(({ cluster }) => cluster) };
}

export async function resumeAfterRefusals({ refusedMs, limitMs, ...options }) {
  await using fleet = await setUp(options);
  const { a, b, kubelets } = fleet;
  await b.fail("db-0");
  await Bun.sleep(500);
  await roll(a);
  await Bun.sleep(refusedMs);
  const wakes = () => (a.isOurs ? a.guard.metric("xpdb_controller_wakes_total") : undefined);
  const [wakesBefore, goneBefore] = [await wakes(), kubelets.departures.length];
  await b.ready();
  const ms = await timeUntil(() => kubelets.departures.length > 0, limitMs);
  return { ms, goneBefore, wakesBefore, wakesAfter: await wakes() };
}

export async function drainDuringRollout({ pods, limitMs, ...options }) {
  await using fleet = await setUp({ ...options, sizes: [pods, 1, 1] });
  const { a, b, kubelets } = fleet;
  await roll(a);
  await eventually(() => kubelets.departures.length > 0);
  // With x-pdb a held lock ends a drain, so it is started again, as a person would.
  await using drains = new AsyncDisposableStack();
  let drain = drains.use(await startDrain(b, "db-0"));
  const ms = await timeUntil(async () => {
    if (kubelets.departures.some(({ cluster }) => cluster === "b")) return true;
    if (!drain.isRunning()) drain = await Bun.sleep(5_000).then(async () => drains.use(await startDrain(b, "db-0")));
  }, limitMs);
  return { ms, rolledBefore: kubelets.departures.findIndex(({ cluster }) => cluster === "b") };
}

/** As Cluster API drains a node. */
export async function slowDrainDuringRollout({ pods, everyMs, limitMs, ...options }) {
  await using fleet = await setUp({ ...options, sizes: [pods, 1, 1] });
  await roll(fleet.a);
  await eventually(() => fleet.kubelets.departures.length > 0);
  return { ms: await timeUntil(async () => (await fleet.b.evict("db-0")).status === 201, limitMs, everyMs) };
}

/** As the Cluster Autoscaler drains a node: all pods at once, each every 10 s, for 2 minutes. There is room for all. */
export async function autoscalerDrain({ pods, ...options }) {
  await using fleet = await setUp({ ...options, sizes: [pods, 3, 3], spec: { maxUnavailable: pods + 1 } });
  const evict = (ordinal) =>
    timeUntil(async () => (await fleet.a.evict(`db-${ordinal}`)).status === 201, 120_000, 10_000);
  const times = (await Promise.all(range(pods).map(evict))).filter(Number.isFinite);
  return { ms: Math.max(...times), passed: `${times.length} of ${pods}` };
}

/** As the descheduler evicts: one pod after another, and each only once. There is room for all. */
export async function deschedulerRun(options) {
  await using fleet = await setUp({ ...options, spec: { ...options.spec, maxUnavailable: 3 } });
  const began = performance.now();
  let passed = 0;
  for (const ordinal of range(3)) if ((await fleet.a.evict(`db-${ordinal}`)).status === 201) passed++;
  const log = fleet.a.isOurs ? fleet.a.guard.log() : [];
  return { ms: performance.now() - began, passed: `${passed} of 3`, log };
}

export async function deniedApproval({ limitMs, enforcement, ...options }) {
  await using fleet = await setUp(options);
  if (enforcement) await fleet.a.setBudget("db", { enforcement });
  await using _ = await addWebhook(fleet, { ms: 0, allowed: false });
  // On a busy machine a try can run out of time, which would leave no approval to give way.
  const isApproved = async () => (await fleet.a.guard.review(fleet.authority.cert, fleet.namespace, "db-0")).allowed;
  if (fleet.a.isOurs) await eventually(isApproved);
  const ms = await timeUntil(
    async () => {
      await fleet.a.evict("db-0");
      await Bun.sleep(2_500);
      return (await fleet.b.evict("db-0")).status === 201;
    },
    limitMs,
    2_500,
  );
  return { ms, log: fleet.a.guard.process.stderr };
}

export async function cancelledDrain({ limitMs, ...options }) {
  await using fleet = await setUp(options);
  const { a, b, c, kubelets } = fleet;
  await c.fail("db-0");
  await Bun.sleep(500);
  await using drain = await startDrain(a, "db-0");
  // A try that ran out of time is retried too, but takes no place in the queue.
  await eventually(() => drain.stderr.includes(a.isOurs ? "NoRoom" : "will retry"), 60_000);
  await drain.stop();
  await Bun.sleep(1_000);
  await c.ready();
  await Bun.sleep(500);
  const reasons = [];
  const passes = async () => {
    const { status, reason } = await b.evict("db-0");
    return reasons.push(reason) && status === 201;
  };
  const ms = await timeUntil(passes, limitMs, 1_000);
  await eventually(() => kubelets.departures.length > 0);
  return { ms, firstReason: reasons[0], podStayed: kubelets.departures.every(({ cluster }) => cluster === "b") };
}
