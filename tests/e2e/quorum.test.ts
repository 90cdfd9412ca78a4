import { expect, test } from "bun:test";
import { join } from "node:path";
import { READY } from "../../src/sandbox/controllers.js";
import { statefulSet } from "../../src/sandbox/manifests.js";
import { freePort } from "../../src/sandbox/ports.js";
import { eventually, range } from "../support/basics.js";
import { BIN } from "../support/control-planes.js";
import { watchPods } from "../support/kubelet.js";
import { start } from "../support/processes.js";
import { deployFleet } from "./fleet.js";
import { roll, startDrain } from "./maintenance.js";
import { addBudget } from "./operator.js";

const SIZES = { a: 2, b: 2, c: 1 };
/** As an image pull and a volume's attachment would take. */
const START_MS = 2_000;

async function call({ url }, path, body) {
  const reply = await fetch(url + path, {
    method: body ? "POST" : "GET",
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(1_000),
  });
  if (!reply.ok) throw new Error(await reply.text());
  return await reply.json();
}

/** The kubelet of one cluster's etcd pods: a pod is a process, and is Ready once its member says that it is healthy. */
function runMembers(cluster, members, quorum) {
  const initial = members.map(({ name, peerUrl }) => `${name}=${peerUrl}`).join();
  const pods = new Map();

  async function run(member, { name, uid }, pod) {
    await Bun.sleep(START_MS);
    if (pod.isStopping) return;
    pod.process = start(
      join(BIN, "etcd"),
      [
        ...[
          `--name=${member.name}`,
          `--data-dir=${member.directory}`,
          `--initial-cluster=${initial}`,
          "--unsafe-no-fsync",
        ],
        ...[`--listen-client-urls=${member.url}`, `--advertise-client-urls=${member.url}`],
        ...[`--listen-peer-urls=${member.peerUrl}`, `--initial-advertise-peer-urls=${member.peerUrl}`],
      ],
      { quiet: true },
    );
    quorum.running.add(member);
    const isHealthy = async () => pod.isStopping || (await call(member, "/health")).health === "true";
    await eventually(isHealthy, 120_000, 200);
    if (!pod.isStopping)
      await cluster
        .call("PATCH", cluster.path("Pod", name, "status"), { metadata: { uid }, status: READY })
        .catch(() => undefined);
  }

  async function stop(member, pod) {
    pod.isStopping = true;
    quorum.running.delete(member);
    quorum.fewest = Math.min(quorum.fewest, quorum.running.size);
    await pod.process?.stop();
  }

  const watch = watchPods(cluster, async ({ metadata }) => {
    const member = members.find(({ name }) => name === `${cluster.name}-${metadata.name}`);
    if (!pods.has(metadata.uid)) void run(member, metadata, pods.set(metadata.uid, {}).get(metadata.uid));
    if (!metadata.deletionTimestamp || pods.get(metadata.uid).isStopping) return;
    await stop(member, pods.get(metadata.uid));
    await cluster.deletePod(metadata.name, { gracePeriodSeconds: 0, preconditions: { uid: metadata.uid } });
  });
  return {
    async [Symbol.asyncDispose]() {
      await watch[Symbol.asyncDispose]();
      for (const pod of pods.values()) await Object.assign(pod, { isStopping: true }).process?.stop("SIGKILL");
      await cluster.remove("StatefulSet", "db");
      await cluster.call("DELETE", cluster.path("Pod"), { gracePeriodSeconds: 0 });
    },
  };
}

test("five etcd members keep their quorum and every write while all clusters roll and drain, and lose it with no budget", async () => {
  await using fleet = await deployFleet({ spec: null });
  await using cleanup = new AsyncDisposableStack();
  const members = fleet.clusters.flatMap(({ name: cluster }) =>
    range(SIZES[cluster]).map((ordinal) => {
      const [name, url, peerUrl] = [
        `${cluster}-db-${ordinal}`,
        ...range(2).map(() => `http://127.0.0.1:${freePort()}`),
      ];
      return { name, url, peerUrl, directory: join(fleet.scratch, name) };
    }),
  );
  const quorum = { running: new Set(), fewest: 5 };
  for (const cluster of fleet.clusters) {
    cleanup.use(runMembers(cluster, members, quorum));
    const set = statefulSet("db", SIZES[cluster.name]);
    set.spec.template.metadata = { labels: { app: "db", lingers: "yes" } };
    await cluster.create(set);
  }
  await addBudget(fleet.clusters, { maxUnavailable: 2, pacing: "Parallel" }, 5);

  const acknowledged = [];
  async function write() {
    const key = btoa(`key-${acknowledged.length}`);
    await Promise.any(members.map((member) => call(member, "/v3/kv/put", { key, value: key })));
    acknowledged.push(key);
  }
  const isRolled = async (cluster) => {
    const { metadata, status } = await cluster.get("StatefulSet", "db");
    return (
      status.observedGeneration === metadata.generation &&
      status.currentRevision === status.updateRevision &&
      status.readyReplicas === SIZES[cluster.name]
    );
  };
  async function maintain(cluster) {
    const drain = cleanup.use(await startDrain(cluster, "db-0"));
    await roll(cluster);
    expect(await drain.exited, drain.stderr).toBe(0);
    await eventually(() => isRolled(cluster), 120_000, 200);
  }

  let isDone = false;
  const maintenance = Promise.all(fleet.clusters.map(maintain)).finally(() => {
    isDone = true;
  });
  // A write is tried again through an election, as any etcd client does.
  for (; !isDone; await Bun.sleep(100)) await eventually(write, 10_000);
  await maintenance;
  const { kvs } = await call(members[0], "/v3/kv/range", {
    key: btoa("key-"),
    range_end: btoa("key."),
    keys_only: true,
  });
  expect([quorum.fewest, acknowledged.length > 10]).toEqual([3, true]);
  expect(kvs.map(({ key }) => key).sort()).toEqual(acknowledged.toSorted());

  for (const cluster of fleet.clusters) await cluster.remove("XPodDisruptionBudget", "db");
  const drains = await Promise.all(fleet.clusters.map((cluster) => startDrain(cluster, "db-0")));
  for (const drain of drains) cleanup.use(drain);
  await Promise.all(fleet.clusters.map((cluster) => roll(cluster)));
  await eventually(
    async () =>
      quorum.running.size < 3 &&
      (await write().then(
        () => false,
        () => true,
      )),
  );
  expect(quorum.fewest).toBeLessThan(3);
});
