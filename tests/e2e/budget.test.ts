import { expect, test } from "bun:test";
import { join } from "node:path";
import { writeKeyPair } from "../../src/commands/demo/fleet.js";
import { serveProbe } from "../../src/rpc/probe-server.js";
import { podTemplate, statefulSet } from "../../src/sandbox/manifests.js";
import { countBy, eventually, range } from "../support/basics.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";

const drain = (cluster, ...flags) =>
  cluster.plane.kubectl(["drain", "node-1", "--timeout=60s", "--pod-selector=drained", ...flags]);

async function putOnDrainedNode(cluster, ...pods) {
  await cluster.plane.kubectl(["apply", "-f", "-"], {
    input: '{"apiVersion":"v1","kind":"Node","metadata":{"name":"node-1"}}',
  });
  for (const pod of pods) await cluster.patch("Pod", pod, { metadata: { labels: { drained: "yes" } } });
  return {
    [Symbol.asyncDispose]: () =>
      Promise.all(pods.map((pod) => cluster.patch("Pod", pod, { metadata: { labels: { drained: null } } }))),
  };
}

/** With the Go original's timeout, which users keep when they move. Everything must work with it too. */
const deploy = (options) => deployFleet({ timeoutSeconds: 2, ...options });

test("one cluster's eviction uses up the budget of all, until it recovers", async () => {
  await using fleet = await deploy();
  const { a, b, c } = fleet;
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
  expectRefusal(
    await b.evict("db-0"),
    "NoRoom",
    `${fleet.namespace}/db`,
    "8 healthy of 9",
    "a: 2 of 3",
    "db-0 in a is Pending",
  );
  expectRefusal(await c.deletePod("db-0"), "NoRoom", "8 healthy of 9");
  await a.ready();
  await until(b, "db-0", ALLOWED);
  expect(await b.evict("db-0")).toMatchObject(ALLOWED);

  await eventually(async () => expect(await b.events("Accepted")).toHaveLength(1));
  expect(await b.events("Blocked")).toMatchObject([{ source: { component: "x-pdb" }, involvedObject: { name: "db" } }]);
  expect(await c.guard.metric("xpdb_pod_eviction_rejected", 'subresource="",operation="DELETE"')).toBe(1);
  expect(c.guard.log().filter(({ reason }) => reason === "NoRoom")).toMatchObject([
    { user: "admin", pod: "db-0", action: "delete" },
  ]);
});

test("kubectl drain takes two covered pods when there is room for two", async () => {
  await using fleet = await deploy({ spec: { maxUnavailable: 2 } });
  await using _ = await putOnDrainedNode(fleet.a, "db-0", "db-1");
  const { code, stdout } = await drain(fleet.a);
  expect(code).toBe(0);
  expect(stdout.match(/pod\/db-\d evicted/g)).toHaveLength(2);
  expectRefusal(await fleet.b.evict("db-0"), "NoRoom", "7 healthy of 9");
});

test.each(["Serial", "Parallel"])(
  "of three disruptions at one instant exactly one wins, in each of 20 rounds (%s)",
  async (pacing) => {
    await using fleet = await deploy({ spec: null });
    const { a, b, c } = fleet;
    for (const round of range(20)) {
      await fleet.addApp(`app${round}`, { maxUnavailable: 1, pacing });
      const pod = `app${round}-0`;
      const answers = await Promise.all([a.evict(pod), b.evict(pod), c.deletePod(pod)]);
      expect(countBy(answers.map(({ status }) => (status < 300 ? "won" : status))), JSON.stringify(answers)).toEqual({
        won: 1,
        429: 2,
      });
    }
  },
);

test("a stopped peer is named, and its return is enough", async () => {
  await using fleet = await deploy();
  const { a, b } = fleet;
  expect(await b.guard.stop()).toBe(0);
  expectRefusal(await a.evict("db-0"), "PeerUnreachable", `cluster b (${b.endpoint})`, "connection refused");
  expect((await fetch(`http://127.0.0.1:${a.guard.ports.health}/readyz`)).status).toBe(200);
  expect(await a.guard.metric("xpdb_peer_up", b.endpoint)).toBe(0);
  await b.guard.start();
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
});

test("a workload that can create no pods still counts", async () => {
  await using fleet = await deploy({ spec: null });
  const { a, b, c } = fleet;
  const hard = { pods: "0" };
  await c.create({ apiVersion: "v1", kind: "ResourceQuota", metadata: { name: "none" }, spec: { hard } });
  await c.setStatus("ResourceQuota", "none", { hard, used: hard });
  const trial = { apiVersion: "v1", kind: "Pod", ...podTemplate({}), metadata: { name: "trial" } };
  await eventually(() => expect(c.call("POST", `${c.path("Pod")}?dryRun=All`, trial)).rejects.toThrow("quota"));
  for (const cluster of fleet.clusters) await cluster.create(statefulSet("db", 3));
  await Promise.all([a.ready(), b.ready()]);
  await a.create({
    apiVersion: "x-pdb.form3.tech/v1alpha1",
    kind: "XPodDisruptionBudget",
    metadata: { name: "db" },
    spec: { maxUnavailable: 1 },
  });
  await until(a, "db-0", { message: expect.stringContaining("6 healthy of 9") });
  expectRefusal(await a.evict("db-0"), "NoRoom", "6 healthy of 9", "c: 0 of 3");
  expect(await c.list("Pod")).toEqual([]);
});

test("finished pods count as nothing, and they and Pending pods may go when there is no room", async () => {
  await using fleet = await deploy();
  const { a, b } = fleet;
  const template = podTemplate({ app: "db" });
  const jobPod = async (name) => {
    const spec = { backoffLimit: 0, template: { ...template, spec: { ...template.spec, restartPolicy: "Never" } } };
    await a.create({ apiVersion: "batch/v1", kind: "Job", metadata: { name }, spec });
    return await eventually(async () => (await a.list("Pod", `?labelSelector=job-name%3D${name}`))[0].metadata.name);
  };
  const [succeeded, failed] = [await jobPod("backup"), await jobPod("restore")];
  await a.setStatus("Pod", succeeded, { phase: "Succeeded" });
  await a.setStatus("Pod", failed, { phase: "Failed" });
  await until(b, "db-0", ALLOWED);
  expect(await b.evict("db-0")).toMatchObject(ALLOWED);
  expectRefusal(await a.evict("db-0"), "NoRoom", "8 healthy of 9");
  await eventually(async () => (await b.get("Pod", "db-0")).status.phase === "Pending");
  expect(await b.evict("db-0")).toMatchObject(ALLOWED);
  expect(await a.evict(succeeded)).toMatchObject(ALLOWED);
  expect(await a.deletePod(failed)).toMatchObject({ status: 200 });
});

test("a server-side dry run of a drain writes nothing, and leaves the other clusters free", async () => {
  await using fleet = await deploy();
  await using _ = await putOnDrainedNode(fleet.a, "db-0");
  const { code, stdout } = await drain(fleet.a, "--dry-run=server");
  expect([code, stdout]).toEqual([0, expect.stringContaining("db-0")]);
  for (const { home } of fleet.clusters) expect(await home.leases()).toEqual([]);
  expect(await fleet.b.evict("db-0")).toMatchObject(ALLOWED);
  expect(await fleet.a.events("Accepted")).toEqual([]);
});

test("--dry-run refuses nothing, and reports what it would have", async () => {
  await using fleet = await deploy({ spec: { maxUnavailable: 0 }, args: ["--dry-run=true"] });
  const { a } = fleet;
  await a.annotate("db-1", { "pre-activity.xpdb.form3.tech/flush": "" });
  const { code, stderr } = await a.plane.kubectl([
    "-n",
    fleet.namespace,
    "delete",
    "pod",
    "db-0",
    "db-1",
    "--wait=false",
  ]);
  expect(code).toBe(0);
  expect(stderr).toMatch(/Warning: x-pdb would have refused: NoRoom.*would have refused: PreActivity/s);
  expect(await a.guard.metric("xpdb_waived_refusals_total", 'reason="NoRoom"')).toBe(1);
  await eventually(async () =>
    expect(await a.events("Blocked")).toMatchObject([{ type: "Warning" }, { type: "Warning" }]),
  );
});

test("suspend lets local pods go, and the other clusters count them", async () => {
  await using fleet = await deploy();
  const { a, b } = fleet;
  await a.setBudget("db", { suspend: true });
  await eventually(async () => (await a.evict("db-0", true)) && a.guard.log().at(-1).reason === "Suspended");
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
  expect(await a.evict("db-1")).toMatchObject(ALLOWED);
  expectRefusal(await b.evict("db-0"), "NoRoom", "7 healthy of 9");
});

test("a pre-activity holds the pod and marks it, until it is removed", async () => {
  await using fleet = await deploy();
  const { a } = fleet;
  const key = "pre-activity.xpdb.form3.tech/handover";
  await a.annotate("db-0", { [key]: "true" });
  expectRefusal(await a.evict("db-0", true), "PreActivity");
  expect((await a.get("Pod", "db-0")).metadata.annotations).toEqual({ [key]: "true" });
  expectRefusal(await a.evict("db-0"), "PreActivity", key);
  expect((await a.get("Pod", "db-0")).metadata.annotations["xpdb.form3.tech/has-pending-disruption"]).toBe("true");
  await a.annotate("db-0", { [key]: null });
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
});

test.each([
  ["Parallel", () => ({ pacing: "Parallel" }), false],
  ["Serial", () => ({ pacing: "Serial" }), false],
  ["a probe", (endpoint) => ({ probe: { endpoint } }), true],
])("under %s a forced delete takes the last room, and passes all its reviews", async (_, specFor, hasProbe) => {
  await using fleet = await deploy({ spec: null });
  const { a, b } = fleet;
  const asked = [];
  const directory = join(fleet.scratch, "probe");
  writeKeyPair(directory, await fleet.leafFor("probe"), fleet.authority.cert);
  const probe = await serveProbe((question) => asked.push(question) > 0, {
    certsDir: directory,
    host: "127.0.0.1",
    port: 0,
  });
  await using __ = { [Symbol.asyncDispose]: () => probe.close() };
  await fleet.addApp("db", { maxUnavailable: 1, ...specFor(`127.0.0.1:${probe.port}`) });
  asked.length = 0;
  expect(await a.deletePod("db-0", { gracePeriodSeconds: 0 })).toMatchObject({ status: 200 });
  const reviews = () => a.guard.log().filter(({ action }) => action === "delete");
  // The last review comes once the pod is terminating. Whether the one before does depends on the API server's cache.
  await eventually(() => expect(reviews().at(-1).reason).toBe("Terminating"));
  expect(reviews().filter(({ allowed }) => !allowed)).toEqual([]);
  const counted = reviews().filter(({ reason }) => reason === "WithinBudget").length;
  expect([counted > 0, asked.length]).toEqual([true, hasProbe ? counted : 0]);
  await until(b, "db-0", { reason: "NoRoom" });
});

test("a collection delete stops at the budget", async () => {
  await using fleet = await deploy({ spec: { maxUnavailable: 2, pacing: "Parallel" } });
  const { a, b } = fleet;
  expect(await a.deletePod("db-0", { gracePeriodSeconds: 0 })).toMatchObject({ status: 200 });
  await expect(b.call("DELETE", b.path("Pod"), {})).rejects.toThrow("NoRoom");
  expect(
    b.guard
      .log()
      .filter(({ action }) => action === "collection-delete")
      .map(({ reason }) => reason),
  ).toEqual(["WithinBudget", "NoRoom"]);
});

test("a scale-down is not paced, and a namespace can be deleted under a full budget", async () => {
  await using fleet = await deploy({ pods: 8 });
  const { a, b } = fleet;
  await a.patch("StatefulSet", "db", { spec: { replicas: 2 } });
  await eventually(async () => expect(await a.list("Pod")).toHaveLength(2));
  expect(a.guard.log().filter(({ allowed, dryRun }) => allowed === false && !dryRun)).toEqual([]);
  await b.setBudget("db", { maxUnavailable: 0 });
  await b.patch("XPodDisruptionBudget", "db", { metadata: { finalizers: ["tests.invalid/keep"] } });
  await b.remove("Namespace", fleet.namespace);
  await eventually(async () => expect(await b.list("Pod")).toEqual([]), 60_000);
  await b.patch("XPodDisruptionBudget", "db", { metadata: { finalizers: null } });
});

test("on default settings, twelve evictions with room for twelve all pass at the first try, and a thirteenth does not", async () => {
  await using fleet = await deploy({ spec: { maxUnavailable: 12 }, pods: 5, timeoutSeconds: 10 });
  const evictions = fleet.clusters.flatMap((cluster) => [0, 1, 2, 3].map((index) => cluster.evict(`db-${index}`)));
  expect((await Promise.all(evictions)).map(({ status }) => status)).toEqual(Array(12).fill(201));
  expectRefusal(await fleet.a.evict("db-4"), "NoRoom", "3 healthy of 15");
});
