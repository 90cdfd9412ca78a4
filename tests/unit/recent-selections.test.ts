import { expect, test } from "bun:test";
import { Tally } from "../../src/core/counting/tally.js";
import { range } from "../support/basics.js";
import { calmCluster, histories } from "../support/cached-cluster.js";
import { holdsAsync } from "../support/property.js";

const countsOf = (selection) => new Tally(selection).counts;

test("a verdict uses the last count again while nothing has changed, and gives it the age of the cache", async () => {
  const cluster = await calmCluster();
  const first = await cluster.select("db", { action: "delete" });
  await cluster.round();
  cluster.wait(3_000);
  const second = await cluster.select("db", { action: "restart" });
  expect(second.places).toBe(first.places);
  expect(second).toMatchObject({ ageMs: 3_000, action: "restart" });
});

test.each([
  ["a pod has changed", (cluster) => cluster.pod("db-0", "db", "db", { phase: "Running" })],
  ["its owner has changed", (cluster) => cluster.owner("db", "db", 3)],
  ["its budget has changed", (cluster) => cluster.budget("db", {}, 60_000)],
  ["any pod of the namespace is reserved", (cluster) => cluster.reserve(["gone"])],
  ["the cache is no longer proven", (cluster) => cluster.wait(8_001)],
])("a verdict counts afresh when %s", async (_, change) => {
  const cluster = await calmCluster();
  const { places } = await cluster.select("db");
  change(cluster);
  expect((await cluster.select("db")).places).not.toBe(places);
});

test("a pod that was read live and is not as cached shares no count with other verdicts", async () => {
  const cluster = await calmCluster();
  const subjects = [{ ...cluster.mirrors.Pod.get("shop", "db-0"), uid: "successor" }];
  const healthy = async (query) => countsOf(await cluster.select("db", query)).healthy;
  expect([await healthy({ subjects }), await healthy(), await healthy({ subjects })]).toEqual([1, 2, 1]);
});

test("a count that rests on a live read of an owner is not used again", async () => {
  const cluster = await calmCluster();
  cluster.scaleUnwatched("custom", 1, { app: "db" });
  cluster.pod("custom-0", "db", "custom");
  const { places } = await cluster.select("db");
  expect((await cluster.select("db")).places).not.toBe(places);
});

test("whatever changes, a count that a verdict uses again is the same as a new one", async () => {
  // It covers no pod and so changes no number, but it rules out the use of an earlier count.
  const reserved = [{ id: "none", uid: "none", pod: "none" }];
  let reuses = 0;
  async function isAlwaysCurrent(changes) {
    const cluster = await calmCluster();
    const seen = new Set();
    for (const [name, ...args] of changes) {
      cluster[name](...args);
      for (const _ of range(4)) {
        await cluster.round();
        const selection = await cluster.select("db");
        if (seen.has(selection.places)) {
          reuses++;
          expect(countsOf(selection)).toEqual(countsOf(await cluster.select("db", { reserved })));
        }
        seen.add(selection.places);
      }
    }
  }
  await holdsAsync([histories()], isAlwaysCurrent, 250);
  expect(reuses).toBeGreaterThan(1_000);
});
