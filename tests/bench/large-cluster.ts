import { READY } from "../../src/sandbox/controllers.js";
import { budget, statefulSet } from "../../src/sandbox/manifests.js";
import { mapPooled } from "../../src/support/time/pool.js";
import { eventually, range } from "../support/basics.js";
import { startControlPlanes } from "../support/control-planes.js";
import { alternate, median, memoryMb, paced, quantile, spell, unstolen } from "./measure.js";
import { createPrograms } from "./programs.js";
import { comparison } from "./report.js";
import { bulkyPod, evictionOf } from "./workload.js";

const NAMESPACES = range(50).map((index) => `team-${index}`);
const APPS = range(10).flatMap((index) => NAMESPACES.map((namespace) => ({ namespace, name: `app-${index}` })));
const PODS_PER_APP = 100;
const CHANGES_PER_SECOND = 20;
const SETTLE_MS = 60_000;
/** Each start gives one sample for each budget. */
const STARTS = 2;

/** A pod as the API server stores it, with its defaults and managed fields. */
async function storedPod(client) {
  const { metadata } = await client.create(statefulSet("xappx", 0));
  await client.create(bulkyPod("xpodx", { app: "xappx" }, metadata));
  const pod = await client.setStatus("Pod", "xpodx", READY);
  await client.remove("Pod", "xpodx", { gracePeriodSeconds: 0 });
  const text = JSON.stringify({ ...pod, metadata: { ...pod.metadata, resourceVersion: undefined } });
  return (name, { namespace, name: app, uid }) =>
    text
      .replaceAll("xpodx", name)
      .replaceAll("xappx", app)
      .replaceAll(metadata.uid, uid)
      .replace(pod.metadata.uid, crypto.randomUUID())
      .replace(`"namespace":"${client.namespace}"`, `"namespace":"${namespace}"`);
}

/** Writes straight to etcd, since 50,000 pods and their statuses take the API server many minutes. */
async function storePods({ etcdUrl }, plane, owner, count, copyPod) {
  const success = range(count).map((ordinal) => {
    const name = `${owner.name}-${ordinal}`;
    return {
      requestPut: { key: btoa(`/${plane.name}/pods/${owner.namespace}/${name}`), value: btoa(copyPod(name, owner)) },
    };
  });
  const reply = await fetch(`${etcdUrl}/v3/kv/txn`, { method: "POST", body: JSON.stringify({ success }) });
  if (!reply.ok) throw new Error(`etcd refused the pods: ${await reply.text()}`);
}

/** Every cluster has every budget. The first has 100 pods under each, and the others one. */
async function fill(world) {
  for (const [index, plane] of world.planes.entries()) {
    const count = index === 0 ? PODS_PER_APP : 1;
    const copyPod = await storedPod(plane.in("default"));
    for (const namespace of NAMESPACES) await plane.in(namespace).createNamespace();
    await mapPooled(APPS, 2, async ({ namespace, name }) => {
      const { metadata } = await plane.in(namespace).create(statefulSet(name, count));
      await storePods(world, plane, metadata, count, copyPod);
      await plane.in(namespace).create(budget(name, { maxUnavailable: 5, pacing: "Serial" }));
    });
    const { namespace, name } = APPS.at(-1);
    const lastPods = () => plane.in(namespace).list("Pod", `?resourceVersion=0&labelSelector=app%3D${name}`);
    await eventually(async () => (await lastPods()).length === count, 180_000, 500);
  }
}

/** Of every ten changes, one makes a pod unready, one makes it Ready again, and eight set an annotation. */
function churn(plane) {
  let isStopped = false;
  function change(index) {
    const step = index % 10;
    const turn = step === 0 || step === 9 ? index - step + (index - step) / 10 : index;
    const { namespace, name } = APPS[(turn * 37) % APPS.length];
    const [client, pod] = [plane.in(namespace), `${name}-${1 + (turn % (PODS_PER_APP - 1))}`];
    if (step === 0) return client.fail(pod);
    return step === 9 ? client.setStatus("Pod", pod, READY) : client.annotate(pod, { changed: crypto.randomUUID() });
  }
  const running = (async () => {
    const began = performance.now();
    for (let index = 0; !isStopped || index % 10 !== 0; index++) {
      await Bun.sleep(Math.max(0, began + (index * 1_000) / CHANGES_PER_SECOND - performance.now()));
      await change(index);
    }
  })();
  return {
    [Symbol.asyncDispose]() {
      isStopped = true;
      return running;
    },
  };
}

const approve = (program) => (app) => program.review(evictionOf(app.namespace, `${app.name}-0`), "allowed");

/** Approvals from the start until the cache is full. */
async function whileFilling(ours) {
  const began = performance.now();
  await ours.start();
  const times = [];
  while (await ours.replicas[0].metric("xpdb_cache_unproven"))
    times.push(...(await paced([APPS[times.length]], approve(ours))));
  const fillMs = performance.now() - began;
  await ours.stop();
  return `Our cache took ${spell(fillMs, "ms")} to fill. Meanwhile ${times.length} approvals took a median of ${spell(median(times), "ms")}, and at most ${spell(Math.max(...times), "ms")}.`;
}

/** How many samples of the event loop's delay there are so far, and how many of them are within 5 ms and 25 ms. */
function loopDelays({ replicas: [replica] }) {
  const within = (bound) => replica.metric("xpdb_event_loop_delay_seconds_bucket", `le="${bound}"`);
  return Promise.all(["+Inf", "0.005", "0.025"].map(within));
}

async function afterStart(program) {
  try {
    await Promise.all([program.start(), Bun.sleep(SETTLE_MS)]);
    const before = await loopDelays(program);
    const times = await paced(APPS, approve(program));
    const delays = (await loopDelays(program)).map((count, index) => count - before[index]);
    return [{ times, delays, peak: memoryMb(program.replicas[0]) }];
  } finally {
    await program.stop();
  }
}

function describeDelays({ samples: starts }) {
  const [all, short, medium] = range(3).map((index) => starts.reduce((sum, { delays }) => sum + delays[index], 0));
  const share = (count) => `${((100 * (all - count)) / all).toPrecision(2)}%`;
  return `During the approvals of the table, our event loop's delay was over 5 ms in ${share(short)} of its samples, and over 25 ms in ${share(medium)}.`;
}

export async function measureLargeCluster() {
  await using cleanup = new AsyncDisposableStack();
  const world = cleanup.adopt(await startControlPlanes({ controllers: false, fsync: true }), ({ stop }) => stop());
  const programs = await createPrograms(world);
  await fill(world);
  cleanup.use(churn(world.planes[0]));

  const measured = await alternate(programs, STARTS, afterStart);
  const filling = await unstolen(() => whileFilling(programs[0]));
  const row = (work, unit, figureOf) => ({
    work,
    unit,
    results: measured.map((result) => ({ ...result, samples: [figureOf(result.samples)] })),
  });
  const timesOf = (starts) => starts.flatMap(({ times }) => times);
  const rows = [
    row("an approval, median", "ms", (starts) => median(timesOf(starts))),
    row("an approval, p99", "ms", (starts) => quantile(timesOf(starts), 0.99)),
    row("peak memory", "MB", (starts) => Math.max(...starts.map(({ peak }) => peak))),
  ];
  return { tables: { "large-cluster": [comparison(rows), describeDelays(measured[0]), filling].join("\n\n") } };
}
