import { expect, test } from "bun:test";
import { countBy, eventually, range } from "../support/basics.js";
import { EXECUTABLE, RELEASE } from "../support/guards.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";
import { rollAtOnce } from "./maintenance.js";
import { deployOperator } from "./operator.js";
import { addWebhook } from "./other-webhook.js";

async function replace(guard, executable) {
  await guard.stop();
  guard.executable = executable;
  await guard.start();
}

test.each([
  ["an upgrade", RELEASE, EXECUTABLE],
  ["a rollback", EXECUTABLE, RELEASE],
])("a reservation survives %s", async (_, from, to) => {
  await using fleet = await deployFleet({ each: { a: { executable: from } } });
  const { a, b } = fleet;
  // The pod stays Ready, so nothing but the reservation can refuse the others.
  await using _other = await addWebhook(fleet, { ms: 0, allowed: false });
  expect((await a.evict("db-0")).message).toContain("other.tests.invalid");
  await replace(a.guard, to);
  await until(b, "db-0", { reason: "NoRoom", message: expect.stringContaining("db-0 in a is Reserved") });
  expectRefusal(await b.evict("db-0"), "NoRoom", "8 healthy of 9");
});

test("the release runs beside the records of members and turns, and they are whole afterwards", async () => {
  await using fleet = await deployOperator({ kind: "Podset" });
  const { a, b } = fleet;
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
  await eventually(async () => expectRefusal(await a.evict("db-1"), "NoRoom"));
  const records = async () => (await a.home.list("Lease")).map(({ metadata }) => metadata.name.split("-")[1]);
  await eventually(async () => expect(await records()).toEqual(expect.arrayContaining(["members", "turns"])));
  await replace(a.guard, RELEASE);
  // The release needs a right for such an owner that the chart no longer has reason to grant.
  expectRefusal(await a.evict("db-1"), "MissingPermission");
  await fleet.addApp("web", { maxUnavailable: 1 });
  expect(await a.evict("web-0")).toMatchObject(ALLOWED);
  expect(a.guard.log().filter(({ level }) => level === "error")).toEqual([]);
  await replace(a.guard, EXECUTABLE);
  await until(b, "db-0", { reason: "NoRoom", message: expect.stringContaining("db-0 in a is Missing") });
});

test.each(["Serial", "Parallel"])("a collision of old and new has one winner (%s)", async (pacing) => {
  await using fleet = await deployFleet({ spec: null, each: { a: { replicas: 2 }, c: { executable: RELEASE } } });
  const { a, b, c } = fleet;
  await replace(a.guards[1], RELEASE);
  const review = (guard, name) => guard.review(fleet.authority.cert, fleet.namespace, name);
  for (const round of range(3)) {
    const [within, across] = [`within${round}`, `across${round}`];
    await Promise.all([within, across].map((app) => fleet.addApp(app, { maxUnavailable: 1, pacing })));
    const replicas = await Promise.all(a.guards.map((guard, index) => review(guard, `${within}-${index}`)));
    expect(countBy(replicas.map(({ allowed }) => allowed))).toEqual({ true: 1, false: 1 });
    const clusters = await Promise.all([b, c].map((cluster) => cluster.evict(`${across}-0`)));
    expect(countBy(clusters.map(({ status }) => status))).toEqual({ 201: 1, 429: 1 });
  }
});

test("with the release in one cluster, all rollouts end and the budget holds", async () => {
  const options = { sizes: [2, 2, 2], spec: { pacing: "Parallel" }, limitMs: 120_000 };
  const { ms, mostDown } = await rollAtOnce({ ...options, each: { c: { executable: RELEASE } } });
  expect([Number.isFinite(ms), mostDown]).toEqual([true, 1]);
});
