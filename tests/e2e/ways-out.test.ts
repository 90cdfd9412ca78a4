import { expect, test } from "bun:test";
import { budget } from "../../src/sandbox/manifests.js";
import { eventually } from "../support/basics.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";
import { podOf } from "./operator.js";

const isReserved = async (cluster, pod) => {
  const { metadata } = (await cluster.home.leases()).find((lease) => lease.metadata.name.startsWith("xpdb-table"));
  return JSON.parse(metadata.annotations["xpdb.form3.tech/entries"]).reservations.some((entry) => entry.pod === pod);
};

test("CountAsDown decides without a dead cluster, unless the limit depends on its size", async () => {
  await using fleet = await deployFleet({ spec: { minAvailable: 5 } });
  const { a, b, c } = fleet;
  await c.guard.stop("SIGKILL");
  expectRefusal(await a.evict("db-0"), "PeerUnreachable", "cluster c");
  for (const cluster of [a, b]) await cluster.setBudget("db", { unreachablePeerPolicy: "CountAsDown" });
  for (const cluster of [a, b]) await until(cluster, "db-0", ALLOWED);
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
  expect(await isReserved(a, "db-0")).toBe(true);
  expectRefusal(await b.evict("db-0"), "NoRoom", "5 healthy", "unreachable, counted as down");
  for (const limit of [{ minAvailable: "10%" }, { minAvailable: null, maxUnavailable: 8 }]) {
    await b.setBudget("db", limit);
    const message = expect.stringMatching(/(10%|: 8) depends on the size of the silent cluster/);
    await until(b, "db-0", { status: 429, reason: "PeerUnreachable", message });
  }
});

test("AlwaysAllow lets a pod that is not Ready leave a broken budget, and no other", async () => {
  await using fleet = await deployFleet();
  const { a, b } = fleet;
  await a.fail("db-0");
  await until(a, "db-1", { reason: "NoRoom" });
  await until(a, "db-0", ALLOWED);
  await b.fail("db-0");
  await until(a, "db-0", { reason: "NoRoom" });
  await a.setBudget("db", { unhealthyPodEvictionPolicy: "AlwaysAllow" });
  await until(a, "db-0", ALLOWED);
  expectRefusal(await a.evict("db-1"), "NoRoom");
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
  expect(await isReserved(a, "db-0")).toBe(true);
});

test("Warn allows, and reports the refusal as a warning, an event and a metric", async () => {
  await using fleet = await deployFleet({ spec: { maxUnavailable: 0 } });
  const { a, b } = fleet;
  await a.setBudget("db", { enforcement: "Warn" });
  await until(a, "db-0", ALLOWED);
  const { code, stderr } = await a.plane.kubectl(["-n", a.namespace, "delete", "pod", "db-0", "--wait=false"]);
  expect([code, stderr]).toEqual([0, expect.stringContaining("Warning: x-pdb would have refused: NoRoom")]);
  expect(await isReserved(a, "db-0")).toBe(true);
  expect(await a.guard.metric("xpdb_waived_refusals_total", 'reason="NoRoom"')).toBe(1);
  const event = { type: "Warning", message: expect.stringContaining("enforcement: Warn") };
  await eventually(async () => expect(await a.events("Blocked")).toMatchObject([event]));
  expectRefusal(await b.evict("db-0"), "NoRoom", "8 healthy of 9");
});

test("the allow-disruption annotation lets that one pod go, and leaves a record of who and why", async () => {
  await using fleet = await deployFleet({ spec: { maxUnavailable: 0 } });
  const { a, b } = fleet;
  await a.annotate("db-1", { "xpdb.form3.tech/allow-disruption": " " });
  await a.annotate("db-0", { "xpdb.form3.tech/allow-disruption": "the disk is failing" });
  expectRefusal(await a.evict("db-1"), "NoRoom");
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
  expect(await isReserved(a, "db-0")).toBe(true);
  expectRefusal(await b.evict("db-0"), "NoRoom", "8 healthy of 9");
  const event = { type: "Warning", message: expect.stringMatching(/^admin disrupted db-0.*the disk is failing$/) };
  await eventually(async () => expect(await a.events("DisruptionOverridden")).toMatchObject([event, event]));
});

test("each way out works while the kind of the pods' owner is not served", async () => {
  await using fleet = await deployFleet({ spec: null });
  const { a } = fleet;
  // The garbage collector would race with the test if the kind had once been served.
  const owner = { apiVersion: "retired.invalid/v1", kind: "Retired", metadata: { name: "db", uid: "1" } };
  for (const name of ["db-0", "db-1", "db-2"]) await a.create(podOf(name, { app: "db" }, owner));
  await a.ready();
  await a.create(budget("db", { maxUnavailable: 1 }));
  await until(a, "db-0", { reason: "ApiUnavailable", message: expect.stringContaining("serves no version") });

  await a.annotate("db-0", { "xpdb.form3.tech/allow-disruption": "the operator is gone" });
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
  expect(await isReserved(a, "db-0")).toBe(true);
  await a.fail("db-1");
  await a.setBudget("db", { unhealthyPodEvictionPolicy: "AlwaysAllow", deletePolicy: "Allow" });
  await until(a, "db-1", ALLOWED);
  expect(await a.evict("db-1")).toMatchObject(ALLOWED);
  expectRefusal(await a.evict("db-2"), "ApiUnavailable");
  expect(await a.deletePod("db-2")).toEqual({ status: 200 });
});
