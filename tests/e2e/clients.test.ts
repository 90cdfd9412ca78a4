import { expect, test } from "bun:test";
import { budget } from "../../src/sandbox/manifests.js";
import { eventually, range } from "../support/basics.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";
import { deschedulerRun } from "./maintenance.js";
import { podOf } from "./operator.js";

test("under Serial a client that asks once for each pod gets them all, and its waiting does not count as a slow verdict", async () => {
  const { passed, log } = await deschedulerRun({ spec: { pacing: "Serial" } });
  expect(passed).toBe("3 of 3");
  const waited = log.filter(({ waitedMs }) => waitedMs);
  expect(waited.map(({ pod }) => pod)).toEqual(["db-1", "db-2"]);
  for (const { durationMs, waitedMs } of waited) expect(waitedMs).toBeWithin(durationMs / 2, durationMs);
});

test("a guard that is told to stop answers the request that waits, with a 429", async () => {
  await using fleet = await deployFleet({ spec: { maxUnavailable: 3, pacing: "Serial" } });
  const { a } = fleet;
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
  const waiting = a.evict("db-1");
  await eventually(async () =>
    (await a.home.list("Lease")).some(({ metadata }) => metadata.name.endsWith(`turns-${fleet.namespace}`)),
  );
  await a.guard.stop();
  expectRefusal(await waiting, "LockHeld");
});

test("a pod that is not Ready may be deleted under a broken budget only if its node is unreachable", async () => {
  await using fleet = await deployFleet({ spec: { maxUnavailable: 1, pacing: "Parallel" } });
  const { a, namespace } = fleet;
  const node = `node-of-${namespace}`;
  await a.create({ apiVersion: "v1", kind: "Node", metadata: { name: node } });
  for (const name of ["lost-0", "lost-1", "lost-2"]) {
    const pod = podOf(name, { app: "db" });
    await a.create({ ...pod, spec: { ...pod.spec, nodeName: node } });
    await a.fail(name);
  }
  await a.setStatus("Pod", "lost-2", { conditions: [{ type: "Ready", status: "True" }] });
  await until(a, "lost-0", { reason: "NoRoom" });
  const force = (name) => a.deletePod(name, { gracePeriodSeconds: 0 });
  await a.setStatus("Node", node, { conditions: [{ type: "Ready", status: "False" }] });
  expectRefusal(await force("lost-0"), "NoRoom");

  await a.setStatus("Node", node, { conditions: [{ type: "Ready", status: "Unknown" }] });
  expectRefusal(await a.evict("lost-0"), "NoRoom");
  expectRefusal(await force("lost-2"), "NoRoom");
  expect(await force("lost-0")).toEqual({ status: 200 });
  expect(await a.get("Pod", "lost-0")).toBeUndefined();
});

const words = (count, length) => range(count).map((index) => `v${index}`.padEnd(length, "x"));
const forgetting = (text) => (object) => ({
  ...object,
  metadata: { ...object.metadata, annotations: { "xpdb.form3.tech/forget-members": text } },
});
const selecting = (values) => (object) => ({
  ...object,
  spec: { ...object.spec, selector: { matchExpressions: [{ key: "tenant", operator: "In", values }] } },
});

/** Waits for statuses that were counted after the trouble began. */
async function expectOthersUnharmed({ a, b, c }) {
  await a.fail("db-2");
  for (const cluster of [b, c, a]) {
    await eventually(async () => {
      const { currentHealthy, clusters } = await cluster.status();
      expect([currentHealthy, clusters.map(({ reachable }) => reachable)]).toEqual([8, [true, true, true]]);
    }, 20_000);
  }
}

test.each([
  ["five annotations of 220 KB", 5, forgetting("x".repeat(220_000))],
  ["forty long lists of members", 40, forgetting(words(100, 290).join())],
  ["forty selectors of a thousand values", 40, selecting(words(1_000, 60))],
])("%s leave another budget's status alone", async (_, count, enlarge) => {
  await using fleet = await deployFleet();
  for (const index of range(count)) await fleet.a.create(enlarge(budget(`large${index}`, { maxUnavailable: 1 })));
  await Bun.sleep(1_000);
  await expectOthersUnharmed(fleet);
});

test("a drain that waits for ten billion pods leaves another budget's status alone", async () => {
  await using fleet = await deployFleet();
  const { a, b, c } = fleet;
  await fleet.addApp("huge", { maxUnavailable: 1 });
  await a.setBudget("huge", { maxUnavailable: null, minAvailable: 9_999_999_999 });
  await until(a, "huge-0", { reason: "NoRoom" });
  expectRefusal(await a.evict("huge-0"), "NoRoom");
  await Bun.sleep(500);
  await a.fail("db-2");
  for (const cluster of [b, c]) {
    // The drain goes on, since its wait would otherwise end.
    await eventually(
      async () => (await a.evict("huge-0")) && (await cluster.status()).currentHealthy === 8,
      20_000,
      500,
    );
  }
  const reachable = async () => (await b.status("huge")).clusters.map((cluster) => cluster.reachable);
  await eventually(async () => expect(await reachable()).toEqual([true, true, true]));
});
