import { expect, test } from "bun:test";
import { READY } from "../../src/sandbox/controllers.js";
import { budget, podTemplate, statefulSet } from "../../src/sandbox/manifests.js";
import { countBy, eventually, range } from "../support/basics.js";
import { xpdb } from "./command-line.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";
import { addBudget, deployOperator, podOf, recordsOf } from "./operator.js";
import { controlPlanes } from "./planes.js";
import { shows } from "./status.js";

async function addShard(cluster, shard) {
  const labels = { app: "db", shard };
  const set = statefulSet(shard, 1);
  await cluster.create({
    ...set,
    spec: { ...set.spec, selector: { matchLabels: labels }, template: podTemplate(labels) },
  });
}

test("shards go at once from different clusters, and then neither may go from the third", async () => {
  await using fleet = await deployFleet({ spec: null });
  const { a, b, c, clusters } = fleet;
  for (const cluster of clusters) for (const shard of ["s1", "s2"]) await addShard(cluster, shard);
  await Promise.all(clusters.map((cluster) => cluster.ready("db", 2)));
  await addBudget(clusters, { maxUnavailable: 1, groupBy: ["shard"] }, 6);
  expect(await c.status()).toMatchObject({
    desiredHealthy: 4,
    disruptionsAllowed: 2,
    groups: { total: 2, withoutRoom: 0 },
  });
  expect(await Promise.all([a.evict("s1-0"), b.evict("s2-0")])).toMatchObject([ALLOWED, ALLOWED]);
  expectRefusal(await c.evict("s1-0"), "NoRoom", "(group shard=s1)", "2 healthy of 3", "a: 0 of 1");
  expectRefusal(await c.evict("s2-0"), "NoRoom", "(group shard=s2)", "b: 0 of 1");
  await eventually(async () =>
    expect(await c.status()).toMatchObject({ groups: { withoutRoom: 2 }, waiting: [{}, {}] }),
  );
  expect(await xpdb(c, "status")).toContain("2 groups by shard, 2 without room: shard=s1 2/3; shard=s2 2/3");
  expect(await xpdb(c, "explain", "s2-0")).toMatch(/group shard=s2.* c 1\/1 - a 1\/1 - b 0\/1/);
  // The templates tell each group's size, so nothing had to be remembered.
  expect(await recordsOf(a, "owner,members")).toEqual([]);
});

test("a StatefulSet's ordinals are groups of exactly one pod in each cluster, also while that pod does not exist", async () => {
  await using fleet = await deployFleet({ spec: null });
  const { a, b, clusters } = fleet;
  for (const cluster of clusters) {
    const set = statefulSet("db", 2);
    await cluster.create({
      ...set,
      spec: { ...set.spec, podManagementPolicy: "OrderedReady", ordinals: { start: 5 } },
    });
    // The second pod is made only once the first is Ready, which in a it never is.
    await eventually(() =>
      cluster === a ? a.get("Pod", "db-5").then(Boolean) : cluster.setStatus("Pod", "db-5", READY),
    );
    if (cluster !== a) await cluster.ready("db", 2);
  }
  await addBudget(clusters, { maxUnavailable: 1, groupBy: ["apps.kubernetes.io/pod-index"] }, 4);
  expectRefusal(await b.evict("db-6"), "NoRoom", "pod-index=6", "2 healthy of 3", "a: 0 of 1");
  await a.patch("StatefulSet", "db", { spec: { replicas: 1 } });
  await until(b, "db-6", { status: 201 });
});

test("where one owner spans groups its members are remembered, and a pod without the key is a group too", async () => {
  const labelsOf = (index) => (index < 2 ? { shard: `s${index}` } : {});
  await using fleet = await deployOperator({
    kind: "Quorum",
    labelsOf,
    spec: { maxUnavailable: 1, groupBy: ["shard"] },
  });
  const { a, b } = fleet;
  for (const pod of ["db-0", "db-2"]) expect(await a.evict(pod)).toMatchObject(ALLOWED);
  await eventually(async () => (await a.list("Pod")).length === 1);
  await a.guard.stop("SIGKILL");
  await a.guard.start();
  await until(b, "db-0", { reason: "NoRoom", message: expect.stringMatching(/2 healthy of 3.*db-0 in a is Missing/) });
  expectRefusal(await b.evict("db-2"), "NoRoom", "(group !shard)", "2 healthy of 3");
  expect(await b.evict("db-1")).toMatchObject(ALLOWED);
});

test("with a thousand groups the status stays small, and names the worst", async () => {
  await using fleet = await deployFleet({ spec: null });
  const { a } = fleet;
  // OrderedReady makes one pod, while the scale makes a thousand groups.
  const set = statefulSet("db", 1_000);
  await a.create({ ...set, spec: { ...set.spec, podManagementPolicy: "OrderedReady" } });
  await a.create(podOf("spare", { app: "db" }));
  await a.create(budget("db", { maxUnavailable: 1, groupBy: ["apps.kubernetes.io/pod-index"] }));
  await eventually(async () =>
    expect(await a.status()).toMatchObject({ expectedPods: 1_001, groups: { total: 1_001 } }),
  );
  const status = await a.status();
  expect([status.groups.worst.length, JSON.stringify(status).length < 8_000]).toEqual([5, true]);
});

test("of nine evictions at one instant, one cluster gets three and the others none", async () => {
  await using fleet = await deployFleet({ spec: null });
  const spec = { maxUnavailable: 1, withinOneCluster: { maxUnavailable: 3 }, pacing: "Parallel" };
  for (const app of range(5).map((round) => `app${round}`)) {
    await fleet.addApp(app, spec);
    const evictAll = (cluster) => Promise.all(range(3).map((index) => cluster.evict(`${app}-${index}`)));
    const passed = (await Promise.all(fleet.clusters.map(evictAll))).map(
      (own) => own.filter(({ status }) => status === 201).length,
    );
    expect(countBy(passed)).toEqual({ 0: 2, 3: 1 });
    const loser = fleet.clusters[passed.indexOf(0)];
    expectRefusal(
      await loser.evict(`${app}-0`),
      "NoRoom",
      `only once ${fleet.clusters[passed.indexOf(3)].name} is whole`,
    );
  }
  expect(await xpdb(fleet.a, "status", "app0")).toContain("Within one cluster: maxUnavailable: 3");
});

test("a replacement makes room in no cluster until it has been Ready for minReadySeconds", async () => {
  await using fleet = await deployFleet({ spec: { maxUnavailable: 1, minReadySeconds: 7, pacing: "Parallel" } });
  const { a, b } = fleet;
  await until(a, "db-0", ALLOWED);
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
  await eventually(async () => (await a.get("Pod", "db-0"))?.status.phase === "Pending");
  const readyAt = performance.now();
  await a.ready();
  for (const cluster of [b, a])
    await until(cluster, "db-1", {
      reason: "NoRoom",
      message: expect.stringMatching(/db-0 in a is NewlyReady, with [1-7] s of/),
    });
  await eventually(async () =>
    expect(await xpdb(b, "explain", "db-1")).toMatch(/s of minReadySeconds left.*db-0 \(NewlyReady\)/),
  );
  await until(b, "db-1", ALLOWED);
  expect(performance.now() - readyAt).toBeGreaterThan(7_000);
});

test("the CRD refuses bad shapes", async () => {
  const client = (await controlPlanes()).planes[0].in("default");
  const tryOut = (spec) =>
    client.call("POST", `${client.path("XPodDisruptionBudget")}?dryRun=All`, budget("trial", spec));
  const bad = [
    { groupBy: ["a b"] },
    { groupBy: ["a", "a"] },
    { minReadySeconds: -1 },
    { withinOneCluster: {} },
    { withinOneCluster: { maxUnavailable: "1" } },
  ];
  for (const shape of bad) await expect(tryOut({ maxUnavailable: 1, ...shape })).rejects.toThrow(Object.keys(shape)[0]);
  await expect(tryOut({ withinOneCluster: { maxUnavailable: 1 } })).rejects.toThrow(
    "needs minAvailable or maxUnavailable",
  );
});

test("each shard may lose one pod, and a second budget over them all must pass too", async () => {
  await using fleet = await deployFleet({ spec: null });
  const { a, b, c, clusters } = fleet;
  for (const cluster of clusters) for (const shard of ["s1", "s2", "s3"]) await addShard(cluster, shard);
  await Promise.all(clusters.map((cluster) => cluster.ready("db", 3)));
  for (const cluster of clusters)
    await cluster.create(budget("most", { selector: {}, minAvailable: 7, pacing: "Parallel" }));
  await addBudget(clusters, { maxUnavailable: 1, groupBy: ["shard"] }, 9);
  await shows(a, { sharesPodsWith: ["most"], conditions: [{ status: "True" }] });
  expect(await xpdb(a, "status", "db")).toContain("Shares pods with: most");
  expect(await xpdb(a, "doctor")).not.toMatch(new RegExp(`budget ${a.namespace}/`));

  expect(await a.evict("s1-0")).toMatchObject(ALLOWED);
  expect(await a.guard.metric("xpdb_open_reservations")).toBe(1);
  expect(await a.guard.metric("xpdb_pod_matches_multiple_xpdbs")).toBe(1);
  await until(b, "s1-0", { reason: "NoRoom", message: expect.stringContaining("/db (group shard=s1) has no room") });
  expect(await b.evict("s2-0")).toMatchObject(ALLOWED);
  expectRefusal(await c.evict("s3-0"), "NoRoom", "/most has no room: 7 healthy of 9");
  const objectsOf = async (cluster, reason) =>
    (await cluster.events(reason)).map(({ involvedObject }) => involvedObject.name).sort();
  await eventually(async () =>
    expect([await objectsOf(a, "Accepted"), await objectsOf(c, "Blocked")]).toEqual([["db", "most"], ["most"]]),
  );
  await shows(c, { currentHealthy: 7 }, "most");
  expect(await xpdb(c, "explain", "s3-0")).toMatch(/\/most has no room.*It must also pass: db\./);
});
