import { READY } from "../../src/sandbox/controllers.js";
import { budget, statefulSet } from "../../src/sandbox/manifests.js";
import { mapPooled } from "../../src/support/time/pool.js";
import { eventually, range } from "../support/basics.js";
import { startControlPlanes } from "../support/control-planes.js";
import { alternate, memoryMb, paced } from "./measure.js";
import { createPrograms } from "./programs.js";
import { comparison } from "./report.js";
import { bulkyPod, evictionOf } from "./workload.js";

const NAMESPACES = range(50).map((index) => `team-${index}`);
export const APPS = range(10).flatMap((index) => NAMESPACES.map((namespace) => ({ namespace, name: `app-${index}` })));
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
export async function fill(world) {
  for (const [index, plane] of world.planes.entries()) {
    const count = index === 0 ? PODS_PER_APP : 1;
    const copyPod = await storedPod(plane.in("default"));
    for (const namespace of NAMESPACES) await plane.in(namespace).createNamespace();
    await mapPooled(APPS, 2, async ({ namespace, name }) => {
      const { metadata } = await plane.in(namespace).create(statefulSet(name, count));
      await storePods(world, plane, metadata, count, copyPod);
      await plane.in(namespace).create(budget(name, { maxUnavailable: 5 }));
    });
    const { namespace, name } = APPS.at(-1);
    const lastPods = () => plane.in(namespace).list("Pod", `?resourceVersion=0&labelSelector=app%3D${name}`);
    await eventually(async () => (await lastPods()).length === count, 180_000, 500);
  }
}

/** Of every ten changes, one makes a pod unready, one makes it Ready again, and eight set an annotation. */
export function churn(plane) {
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

export async function measureLargeCluster() {
  await using cleanup = new AsyncDisposableStack();
  const world = cleanup.adopt(await startControlPlanes({ controllers: false, fsync: true }), ({ stop }) => stop());
  const programs = await createPrograms(world);
  await fill(world);
  cleanup.use(churn(world.planes[0]));

  const starts = await alternate(programs, STARTS, async (program) => {
    try {
      await Promise.all([program.start(), Bun.sleep(SETTLE_MS)]);
      const times = await paced(APPS, ({ namespace, name }) =>
        program.review(evictionOf(namespace, `${name}-0`), "allowed"),
      );
      return [{ times, peak: memoryMb(program.replicas[0]) }];
    } finally {
      await program.stop();
    }
  });
  const times = starts.map((result) => ({ ...result, samples: result.samples.flatMap((start) => start.times) }));
  const peaks = starts.map((result) => ({ ...result, samples: [Math.max(...result.samples.map(({ peak }) => peak))] }));
  const rows = [
    { work: "an approval", unit: "ms", results: times, hasTail: true },
    { work: "peak memory", unit: "MB", results: peaks },
  ];
  return { tables: { "large-cluster": comparison(rows) } };
}
