// These spend a minute doing nothing, so they do it side by side.

import { expect, test } from "bun:test";
import { TABLE_PREFIX } from "../../src/core/leases/entries.js";
import { eventually } from "../support/basics.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";
import { addWebhook } from "./other-webhook.js";

// A guard sees every namespace, so it also keeps records for the tests that run beside its own.
const leaseOf = (cluster) => cluster.home.get("Lease", TABLE_PREFIX + cluster.namespace);

test.concurrent("an approval that something after us refuses lapses after the API server's bound, and its Lease goes", async () => {
  await using fleet = await deployFleet();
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
  await using fleet = await deployFleet({ spec: { maxUnavailable: 3, pacing: "Parallel" }, args });
  const { a, b, c } = fleet;
  const damage = (cluster, annotations) =>
    cluster.home.patch("Lease", TABLE_PREFIX + fleet.namespace, { metadata: { annotations } });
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
