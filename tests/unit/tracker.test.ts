import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { matches } from "../../src/core/model/selector.js";
import { findOverlaps } from "../../src/core/status/overlaps.js";
import { createPodTrimmer, trimPod } from "../../src/kube/objects/pod.js";
import { READY } from "../../src/sandbox/controllers.js";
import { range } from "../support/basics.js";
import { AT_ONE_MINUTE, BY_ZONE, calmCluster, histories, ownedBy, WITH_EAST } from "../support/cached-cluster.js";
import { aBudget, aPod, podObject } from "../support/objects.js";
import { holds, holdsAsync, labelSelector, labels } from "../support/property.js";

test.each([
  ["nothing", () => undefined, []],
  ["an annotation that no verdict reads", (cluster) => cluster.pod("db-0", "db", "db", READY, { note: "x" }), []],
  ["a pod's readiness", (cluster) => cluster.pod("db-0", "db", "db", { phase: "Running" }), ["db"]],
  ["a budget's status", (cluster) => cluster.writeStatus("db", { currentHealthy: 2 }), []],
  ["a budget's size", (cluster) => cluster.budget("db", { expectedPods: 5 }), ["db"]],
  ["a budget's freeze", (cluster) => cluster.budget("db", {}, 20_000), ["db"]],
  ["a reservation", (cluster) => cluster.reserve(["web-0"]), ["web"]],
])("after a change of %s, only the budgets that it concerns are counted again", async (_, change, expected) => {
  const cluster = await calmCluster();
  change(cluster);
  expect((await cluster.round()).counted).toEqual(expected);
});

function customOwner(cluster, scale) {
  cluster.scaleUnwatched("custom", scale, { app: "db" });
  cluster.pod("custom-0", "db", "custom");
}

test.each([
  ["a custom owner", (cluster) => customOwner(cluster, 1)],
  ["remembered members", (cluster) => customOwner(cluster, undefined)],
  ["windows", (cluster) => cluster.budget("db", AT_ONE_MINUTE)],
  ["domains", (cluster) => cluster.budget("db", BY_ZONE)],
  ["a reserved pod", (cluster) => cluster.reserve(["db-0"])],
  ["held owners", (cluster) => cluster.budget("db", { deletedOwnerPolicy: "Hold" })],
])("a calm budget with %s is not counted again", async (_, change) => {
  const cluster = await calmCluster();
  cluster.zone("x");
  change(cluster);
  for (const _ of range(5)) await cluster.round();
  expect(await cluster.round()).toMatchObject({ listed: [{ counts: {} }, { counts: {} }], counted: [] });
});

test("of a budget that spans namespaces, only the part that has changed is counted again", async () => {
  const cluster = await calmCluster();
  cluster.budget("db", WITH_EAST);
  cluster.eastBudget(WITH_EAST.namespaces);
  cluster.eastPod("db-0");
  await cluster.round();
  expect(await cluster.round()).toMatchObject({ listed: [{ counts: { healthy: 3 } }, {}], counted: [] });
  cluster.eastPod("db-0", { phase: "Running" });
  expect(await cluster.round()).toMatchObject({ listed: [{ counts: { healthy: 2 } }, {}], counted: ["east/db"] });
  cluster.eastBudget(undefined);
  expect((await cluster.round()).listed[0].counts.unshared).toEqual(["east"]);
});

test("a reserved pod is counted again when its reservation is decided, and when it ends", async () => {
  const cluster = await calmCluster();
  async function countsWith(...reservations) {
    cluster.reserve(...reservations);
    return (await cluster.round()).listed[0].counts;
  }
  expect(await countsWith(["db-0"], { areDecided: false })).toMatchObject({ healthy: 1, pendingApproval: 1 });
  expect(await countsWith(["db-0"])).toMatchObject({ healthy: 1, pendingApproval: 0 });
  expect(await countsWith([])).toMatchObject({ healthy: 2, pendingApproval: 0 });
});

test("a count is not used again if a pod changed while it ran", async () => {
  const cluster = await calmCluster();
  customOwner(cluster, 1);
  cluster.onOwnerRead = () => cluster.pod("db-0", "db", "db", { phase: "Running" });
  await cluster.round();
  expect((await cluster.round()).listed[0].counts.healthy).toBe(2);
});

test("the count of a budget with many owners lets go of the thread on its way", async () => {
  const cluster = await calmCluster();
  for (const index of range(200)) {
    cluster.owner(`shard-${index}`, "db", 1);
    cluster.pod(`shard-${index}-0`, "db", `shard-${index}`);
  }
  Object.assign(cluster, { tickMs: 0.1, pauses: 0 });
  expect((await cluster.round()).listed[0].counts.healthy).toBe(202);
  expect(cluster.pauses).toBeGreaterThan(20);
});

test("while the cache's own list brings pages, only a few budgets are counted live", async () => {
  const cluster = await calmCluster();
  const waits = async () => (await cluster.list())[0].failure?.includes("still reading") ?? false;
  cluster.wait(10_000);
  cluster.caches.Pod.reload().add(aPod({ name: "db-0" }));
  expect(await waits()).toBe(false);
  for (const index of range(100)) cluster.budget(`app-${index}`);
  expect(await waits()).toBe(true);
  cluster.wait(3_000);
  expect(await waits()).toBe(false);
});

test("a cached object keeps its position when it changes, and a relist keeps those that have not", async () => {
  const cluster = await calmCluster();
  const { XPodDisruptionBudget: budgets } = cluster.caches;
  cluster.budget("db", { maxUnavailable: 2 });
  const [db, web] = budgets.all();
  expect([db.name, web.name]).toEqual(["db", "web"]);

  const load = budgets.reload();
  load.add({ ...db });
  load.add({ ...web, suspended: true });
  load.commit();
  expect(budgets.all()[0]).toBe(db);
  expect(budgets.all()[1].suspended).toBe(true);
});

async function expectedAfter(cluster, rounds) {
  for (const _ of range(rounds - 1)) await cluster.round();
  return (await cluster.round()).listed[0].counts.expected;
}

test("a member is forgotten in its time, although nothing changes", async () => {
  const cluster = await calmCluster();
  cluster.budget("db", { forgetMissingAfterSeconds: 60 });
  cluster.budget("web", { forgetMissingAfterSeconds: 60 });
  cluster.pod("db-1", undefined, "db");
  expect([await expectedAfter(cluster, 5), await expectedAfter(cluster, 10)]).toEqual([2, 1]);
});

test("an owner that the cache lacks is read again", async () => {
  const cluster = await calmCluster();
  cluster.removeOwner("db");
  cluster.scaleUnwatched("db", 2, { app: "db" });
  expect(await expectedAfter(cluster, 3)).toBe(2);
  cluster.scaleUnwatched("db", 3, { app: "db" });
  expect(await expectedAfter(cluster, 1)).toBe(3);
});

/** No status shows how long a freeze or minReadySeconds has left, so a count is not made again for that. */
const timeless = (summaries) =>
  JSON.parse(JSON.stringify(summaries, (key, value) => (/^(leftMs|secondsLeft)$/.test(key) ? 0 : value)));

test("whatever changes, a count that is used again is the same as a new one", async () => {
  async function isAlwaysCurrent(changes) {
    const cluster = await calmCluster();
    for (const [name, ...args] of changes) {
      cluster[name](...args);
      for (const _ of range(5))
        expect(timeless((await cluster.round()).listed)).toEqual(timeless(await cluster.countAfresh()));
    }
  }
  await holdsAsync([histories()], isAlwaysCurrent, 150);
});

test("two budgets overlap just when some pod matches both", async () => {
  const pinned = labels.map((matchLabels) => ({ matchLabels }));
  const selectors = fc.array(fc.oneof(pinned, labelSelector), { maxLength: 5 });
  async function findsAll(written, pods) {
    const budgets = written.map((selector, index) => aBudget({ selector, maxUnavailable: 1 }, `b${index}`));
    const podsOf = ({ selector }) => pods.flatMap((each, uid) => (matches(selector, each) ? { uid } : []));
    const overlaps = await findOverlaps(budgets, podsOf, async () => undefined);
    for (const budget of budgets) {
      const shares = (other) =>
        other !== budget && pods.some((each) => [budget, other].every(({ selector }) => matches(selector, each)));
      expect([...(overlaps.get(budget) ?? [])].sort()).toEqual(budgets.filter(shares).map(({ name }) => name));
    }
  }
  await holdsAsync([selectors, fc.array(labels, { minLength: 8 })], findsAll);
});

test("pods that share their parts keep their own values", () => {
  const pods = fc.array(fc.tuple(fc.constantFrom("a", "b"), labels, fc.constantFrom("db", "web")));
  holds([pods], (all) => {
    const objects = all.map(([name, own, owner]) =>
      podObject({ name, labels: { ...own }, ownerReferences: [{ ...ownedBy("StatefulSet", owner)[0], uid: "same" }] }),
    );
    expect(structuredClone(objects).map(createPodTrimmer())).toEqual(objects.map(trimPod));
  });
});
