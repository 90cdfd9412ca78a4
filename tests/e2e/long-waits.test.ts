// These spend minutes doing nothing, so they do it side by side.

import { expect, test } from "bun:test";
import { LEASE_PREFIX } from "../../src/kube/storage/lease-format.js";
import { eventually } from "../support/basics.js";
import { release } from "../support/guards.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";
import { cancelledDrain, deniedApproval, slowDrainDuringRollout } from "./maintenance.js";
import { deployOperator } from "./operator.js";
import { addWebhook } from "./other-webhook.js";

/** The chart's timeout. With so many fleets on two cores, a try at 2 s can run out of time before it has counted. */
const CHART = { timeoutSeconds: 10 };

// A guard sees every namespace, so it also keeps records for the tests that run beside its own.
const leaseOf = (cluster) => cluster.home.get("Lease", LEASE_PREFIX + cluster.namespace);

test.concurrent("an approval that something after us refuses lapses after the API server's bound, and its Lease goes", async () => {
  await using fleet = await deployFleet(CHART);
  await using _ = await addWebhook(fleet, { ms: 0, allowed: false });
  const { a, b } = fleet;
  expect((await a.evict("db-0")).message).toContain("other.tests.invalid");
  await Bun.sleep(30_000);
  expectRefusal(await b.evict("db-0"), "NoRoom", "db-0 in a is Reserved");
  expect(await a.guard.metric("xpdb_open_reservations")).toBe(1);
  await until(b, "db-0", ALLOWED, 15_000);
  await eventually(async () => expect(await leaseOf(a)).toBeUndefined(), 45_000, 500);
});

test.concurrent("an unreadable Lease, one of an unknown version, and a restarted memory store refuse, and then lift by themselves", async () => {
  const args = ["--collection-delete-timeout=34s"];
  await using fleet = await deployFleet({ ...CHART, spec: { maxUnavailable: 3, pacing: "Parallel" }, args });
  const { a, b, c } = fleet;
  const damage = (cluster, annotations) =>
    cluster.home.patch("Lease", LEASE_PREFIX + fleet.namespace, { metadata: { annotations } });
  for (const cluster of [a, b]) expect(await cluster.evict("db-0")).toMatchObject(ALLOWED);
  await damage(a, { "xpdb.form3.tech/entries": "{nonsense" });
  await damage(b, { "xpdb.form3.tech/format": "99" });
  await c.guard.stop();
  await c.guard.start("--lease-store=memory");
  expectRefusal(await a.evict("db-1"), "LeaseUnreadable", "not JSON");
  expectRefusal(await b.evict("db-1"), "LeaseUnreadable", 'format is "99"');
  expectRefusal(await c.evict("db-1"), "WarmingUp");
  await Bun.sleep(35_000);
  expect((await c.evict("db-1")).status).toBe(429);
  await until(c, "db-1", ALLOWED, 25_000);
  expect(await c.evict("db-1")).toMatchObject(ALLOWED);
  expectRefusal(await a.evict("db-1"), "NoRoom", "6 healthy of 9");
  expect(await leaseOf(c)).toBeUndefined();
});

test.concurrent("an evicted member that nothing replaces is still expected three minutes and a restart of every guard later", async () => {
  await using fleet = await deployOperator({ ...CHART, kind: "Podset" });
  const { a, b } = fleet;
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
  await Bun.sleep(125_000);
  for (const { guard } of fleet.clusters) await guard.stop("SIGKILL");
  for (const { guard } of fleet.clusters) await guard.start();
  await Bun.sleep(55_000);
  expectRefusal(await b.evict("db-0"), "NoRoom", "8 healthy of 9", "db-0 in a is Missing");
}, 300_000);

test.concurrent("an approval that another webhook keeps denying gives way to another cluster", async () => {
  const { ms, log } = await deniedApproval({ ...CHART, limitMs: 150_000 });
  expect(ms).toBeFinite();
  expect(log).toMatch(/WithinBudget.*something else refuses it/s);
});

test.concurrent("so it does under Warn, where it is never refused", async () => {
  const { ms, log } = await deniedApproval({ ...CHART, limitMs: 150_000, enforcement: "Warn" });
  expect(ms).toBeFinite();
  expect(log).toMatch(/NotEnforced.*something else refuses it/);
  expect(log).not.toContain('"allowed":false');
});

test.concurrent("a drain that retries every 20 s passes long before a rollout ends", async () => {
  expect(
    (await slowDrainDuringRollout({ ...CHART, pods: 20, readyMs: 8_000, everyMs: 20_000, limitMs: 65_000 })).ms,
  ).toBeFinite();
});

test.concurrent("a client that can never pass does not stop release 0.2.0 for good", async () => {
  await using fleet = await deployFleet({
    ...CHART,
    spec: { minAvailable: 6, unreachablePeerPolicy: "CountAsDown" },
    each: { b: { executable: release("0.2.0") } },
  });
  const { a, b } = fleet;
  await a.guard.stop();
  await a.guard.start(`--remote-endpoints=${b.endpoint}`);
  await until(a, "db-0", { reason: "NoRoom" });
  const reasons = [];
  const passes = async () => {
    expectRefusal(await a.evict("db-0"), "NoRoom");
    const { status, reason } = await b.evict("db-0");
    return status === 201 || !reasons.push(reason);
  };
  await until(b, "db-0", ALLOWED);
  await a.evict("db-0");
  await Bun.sleep(1_000);
  await eventually(passes, 75_000, 2_000);
  expect(new Set(reasons)).toEqual(new Set(["WaitingForTurn"]));
});

test.concurrent("a cancelled drain keeps its turn until it was next due, and its pod stays", async () => {
  expect(await cancelledDrain({ ...CHART, limitMs: 60_000 })).toMatchObject({
    firstReason: "WaitingForTurn",
    podStayed: true,
  });
});
