import { beforeAll, expect, test } from "bun:test";
import { READY } from "../../src/sandbox/controllers.js";
import { budget, podTemplate, statefulSet } from "../../src/sandbox/manifests.js";
import { eventually, range } from "../support/basics.js";
import { BIN } from "../support/control-planes.js";
import { EXECUTABLE } from "../support/guards.js";
import { output } from "../support/processes.js";
import { chartRules } from "./chart.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";
import {
  addBudget,
  createOwner,
  define,
  definitionName,
  deployOperator,
  ownedBy,
  podOf,
  recordsOf,
  untilCollectorKnows,
  versionOf,
} from "./operator.js";

const PARALLEL = { maxUnavailable: 1, pacing: "Parallel" };
const saying = (text) => ({ message: expect.stringContaining(text) });
const isGone = (cluster, name) => eventually(async () => !(await cluster.get("Pod", name)));

// Early, so that the garbage collector has found them by the time that they are needed.
beforeAll(() => Promise.all(["Upgraded", "Moved"].map(define)), 180_000);

test("a failed member stays expected, also where there is no budget, until the command in the refusal forgets it", async () => {
  await using fleet = await deployOperator({ kind: "Podset", budgetIn: "ab" });
  const { a, c } = fleet;
  await c.setStatus("Pod", "db-1", { phase: "Failed", conditions: [] });
  await Bun.sleep(11_000);
  const refusal = await a.evict("db-0");
  expectRefusal(refusal, "NoRoom", "8 healthy of 9", "db-1 in c is Failed");
  const env = { KUBECONFIG: a.plane.kubeconfig, PATH: `${BIN}:${process.env.PATH}`, HOME: fleet.scratch };
  expect(await output(EXECUTABLE, ["explain", "-n", a.namespace, "db-0"], { env })).toMatch(
    /db-1 \(Failed\).*900\s+s/s,
  );
  await output("bash", ["--norc", "-euc", refusal.message.split("forget it with: ")[1]], { env });
  await until(a, "db-0", ALLOWED);
  expect(await a.status()).toMatchObject({ forgetMissingAfterSeconds: 900 });
});

test("a member that is back under its name is expected once, and one that is not is forgotten in time", async () => {
  await using fleet = await deployOperator({ kind: "Podset", spec: { ...PARALLEL, forgetMissingAfterSeconds: 4 } });
  const { a, b } = fleet;
  expect(await a.deletePod("db-0", { gracePeriodSeconds: 0 })).toEqual({ status: 200 });
  await a.create(podOf("db-0", { app: "db" }, a.owner));
  await a.ready();
  await until(b, "db-0", ALLOWED, 2_000);
  expect(await b.deletePod("db-0")).toEqual({ status: 200 });
  await until(a, "db-1", saying("db-0 in b is Missing"));
  await until(a, "db-1", ALLOWED);
});

test("a cluster with no budget keeps a member for each asker's own time, and a budget on trial has no say", async () => {
  const spec = { ...PARALLEL, forgetMissingAfterSeconds: 86_400 };
  await using fleet = await deployOperator({ kind: "Podset", spec, budgetIn: "ac", each: { b: { replicas: 2 } } });
  const { a, b, c } = fleet;
  await c.setBudget("db", { forgetMissingAfterSeconds: 1 });
  expect(await b.deletePod("db-0")).toEqual({ status: 200 });
  await until(a, "db-0", saying("db-0 in b is Missing"));
  const [, key, member] = /xpdb db (\S+)=(\S+)$/.exec((await a.evict("db-0", true)).message);
  const trial = budget("db", { ...PARALLEL, enforcement: "Warn" });
  await c.create({ ...trial, metadata: { name: "trial", annotations: { [key]: member } } });
  for (const name of ["db", "trial"]) await eventually(async () => (await c.status(name))?.expectedPods === 8);
  await Bun.sleep(5_000);
  expectRefusal(await a.evict("db-0", true), "NoRoom", "db-0 in b is Missing");
});

test("the pods of a deleted owner that we may not read are collected, and its record goes", async () => {
  await using fleet = await deployOperator({ kind: "Podset", spec: { maxUnavailable: 0 } });
  const { a } = fleet;
  expect(await eventually(async () => (await recordsOf(a))[0] ?? false)).toMatchObject({
    metadata: { annotations: { "xpdb.form3.tech/format": "1" } },
  });
  await a.call("DELETE", `/apis/tests.invalid/v1/namespaces/${a.namespace}/podsets/db`, {});
  // The garbage collector looks for new kinds every 30 s.
  await eventually(async () => expect(await a.list("Pod")).toEqual([]), 90_000, 500);
  await eventually(async () => expect([await recordsOf(a), (await a.status()).expectedPods]).toEqual([[], 6]));
});

test("of five pods with an owner each, two go", async () => {
  await using fleet = await deployFleet({ spec: null });
  const homes = range(5).map((index) => fleet.clusters[index % 3]);
  for (const [index, cluster] of homes.entries()) {
    await cluster.create(podOf(`db-${index}`, { app: "db" }, await createOwner(cluster, "Quorum", `db-${index}`, 1)));
    await cluster.setStatus("Pod", `db-${index}`, READY);
  }
  await addBudget(fleet.clusters, { maxUnavailable: 2, pacing: "Parallel" }, 5);
  const statuses = [];
  for (const [index, cluster] of homes.entries()) {
    statuses.push((await cluster.evict(`db-${index}`)).status);
    if (statuses.at(-1) === 201) await isGone(cluster, `db-${index}`);
  }
  expect(statuses).toEqual([201, 201, 429, 429, 429]);
});

test("of three StatefulSets of one, selected by a label that is set once the pod runs, one goes", async () => {
  await using fleet = await deployFleet({ spec: null });
  const { a, b, c } = fleet;
  for (const cluster of fleet.clusters) {
    await cluster.create(statefulSet("db", 1));
    await cluster.ready("db", 1);
    await cluster.patch("Pod", "db-0", { metadata: { labels: { running: "yes" } } });
  }
  await addBudget(fleet.clusters, { ...PARALLEL, selector: { matchLabels: { running: "yes" } } }, 3);
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
  await eventually(async () => (await a.get("Pod", "db-0")).status.phase === "Pending");
  for (const cluster of [b, c]) expectRefusal(await cluster.evict("db-0"), "NoRoom", "2 healthy of 3");
});

test("a custom resource with a scale stands for its ReplicaSets, so shrinking them all takes one pod", async () => {
  await using fleet = await deployFleet({ spec: null });
  for (const cluster of fleet.clusters) {
    const metadata = { name: "db", ownerReferences: ownedBy(await createOwner(cluster, "Quorum", "db", 3)) };
    const spec = { replicas: 3, selector: { matchLabels: { app: "db" } }, template: podTemplate({ app: "db" }) };
    await cluster.create({ apiVersion: "apps/v1", kind: "ReplicaSet", metadata, spec });
    await cluster.ready();
  }
  await addBudget(fleet.clusters, PARALLEL, 9);
  await Promise.all(fleet.clusters.map((cluster) => cluster.patch("ReplicaSet", "db", { spec: { replicas: 2 } })));
  await eventually(async () => expect((await fleet.a.status()).waiting).toHaveLength(2));
  expect((await Promise.all(fleet.clusters.map((cluster) => cluster.list("Pod")))).flat()).toHaveLength(8);
});

test("a selector may take only some of an owner's pods, and expectedPods replaces their number", async () => {
  const spec = { ...PARALLEL, selector: { matchLabels: { role: "replica" } } };
  const labelsOf = (index) => ({ role: index ? "replica" : "primary" });
  await using fleet = await deployOperator({ kind: "Quorum", spec, healthy: 6, labelsOf });
  const { a, b } = fleet;
  expect(await a.status()).toMatchObject({ expectedPods: 6, disruptionsAllowed: 1 });
  expect(await a.evict("db-1")).toMatchObject(ALLOWED);
  await isGone(a, "db-1");
  expectRefusal(await b.evict("db-1"), "NoRoom", "5 healthy of 6");
  await a.setBudget("db", { expectedPods: 1 });
  await until(b, "db-1", ALLOWED);
  await eventually(async () =>
    expect((await a.status()).clusters[0]).toMatchObject({ expectedPods: 1, expectedPodsDeclared: true }),
  );
});

test("pods that a scale's selector leaves out are members of their own", async () => {
  await using fleet = await deployOperator({ kind: "Quorum", labelsOf: (index) => (index ? {} : { role: "head" }) });
  const { a, b } = fleet;
  const owner = `/apis/tests.invalid/v1/namespaces/${a.namespace}/quorums/db`;
  await a.call("PATCH", owner, { spec: { replicas: 1 }, status: { selector: "app=db,role in (head)" } });
  // A scale is used for 5 s.
  await Bun.sleep(5_100);
  expect(await a.deletePod("db-1")).toEqual({ status: 200 });
  await until(b, "db-1", saying("db-1 in a is Missing"));
});

test("an owner whose API version is retired still counts, and one whose kind is not served refuses", async () => {
  await untilCollectorKnows("Upgraded");
  await using fleet = await deployOperator({ kind: "Upgraded" });
  const { a, b } = fleet;
  const serve = (...versions) =>
    a.patch("CustomResourceDefinition", definitionName("Upgraded"), { spec: { versions } });
  await a.fail("db-0");
  await serve(versionOf("v1", true, { served: false, storage: false }), versionOf("v2", true));
  for (const end = performance.now() + 7_000; performance.now() < end; await Bun.sleep(200))
    expect((await b.evict("db-0", true)).status).toBe(429);
  await until(b, "db-0", saying("8 healthy of 9"));
  await serve(versionOf("v1", true, { served: false, storage: false }), versionOf("v2", true, { served: false }));
  await until(b, "db-0", { status: 429, ...saying("serves no version of that kind") });
  await serve(versionOf("v1", true, { storage: false }), versionOf("v2", true));
});

test("the garbage collector is held to the budget when it takes a retired API version for a deleted owner", async () => {
  await untilCollectorKnows("Moved");
  await using fleet = await deployOperator({ kind: "Moved" });
  const { a } = fleet;
  const versions = [versionOf("v1", true, { served: false, storage: false }), versionOf("v2", true)];
  await a.patch("CustomResourceDefinition", definitionName("Moved"), { spec: { versions } });
  const servesOld = async () =>
    (await a.call("GET", "/apis/tests.invalid/v1")).resources.some(({ kind }) => kind === "Moved");
  await eventually(async () => !(await servesOld()));
  const as = "--as=system:serviceaccount:kube-system:generic-garbage-collector";
  const collect = (pod, ...flags) =>
    a.plane.kubectl(["delete", "pod", pod, "-n", a.namespace, "--wait=false", as, ...flags]);
  expect(await collect("db-0")).toMatchObject({ code: 0 });
  expect(await collect("db-1")).toMatchObject({ code: 1, stderr: expect.stringContaining("8 healthy of 9") });
  await a.call("DELETE", `/apis/tests.invalid/v2/namespaces/${a.namespace}/moveds/db`, {});
  await eventually(async () => expect(await collect("db-1", "--ignore-not-found")).toMatchObject({ code: 0 }));
});

test("without the right to read a scale the refusal names it, unless the limit needs no size", async () => {
  const { cluster, home } = await chartRules();
  const rules = { home, cluster: cluster.filter(({ resources }) => !resources.includes("*/scale")) };
  await using fleet = await deployOperator({ kind: "Quorum", spec: { minAvailable: 8 }, each: { a: { rules } } });
  const { a, b } = fleet;
  for (const each of [a, b]) expect(await each.evict("db-0", true)).toMatchObject(ALLOWED);
  await a.setBudget("db", { minAvailable: null, maxUnavailable: 1 });
  await until(a, "db-0", { reason: "MissingPermission", ...saying('get quorums/scale in API group "tests.invalid"') });
});

test("a StatefulSet that is deleted makes no surplus, whether it orphans its pods or takes them with it", async () => {
  await using fleet = await deployFleet({ spec: PARALLEL });
  const { a, b, c } = fleet;
  await a.patch("StatefulSet", "db", { metadata: { finalizers: ["tests.invalid/keep"] } });
  await a.remove("StatefulSet", "db");
  await b.remove("StatefulSet", "db", { propagationPolicy: "Orphan" });
  await eventually(async () => !(await b.get("StatefulSet", "db")) && (await c.status()).expectedPods === 6);
  expect([(await c.evict("db-0")).status, (await c.evict("db-1")).status]).toEqual([201, 429]);
  await a.patch("StatefulSet", "db", { metadata: { finalizers: null } });
  await eventually(async () => expect(await a.list("Pod")).toEqual([]), 60_000);
});
