import { expect, test } from "bun:test";
import { eventually, range } from "../support/basics.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";
import { addWebhook } from "./other-webhook.js";

const suspend = async ({ a }) => {
  await a.setBudget("db", { suspend: true });
  await eventually(async () => (await a.evict("db-0", true)) && a.guard.log().at(-1).reason === "Suspended");
};
const crash = async ({ a }) => {
  await a.guard.stop("SIGKILL");
  await a.guard.start();
};
const refuseInA = async ({ a }) => {
  await a.setBudget("db", { maxUnavailable: 0 });
  await eventually(async () => (await a.evict("db-0", true)) && a.guard.log().at(-1).waived === "NoRoom");
};
const deleteLeases = async ({ clusters }) => {
  const remove = ({ plane, home }) =>
    plane.kubectl(["-n", home.namespace, "delete", "leases", "--all", "--wait=false"]);
  // Only a Serial budget's lock would give the other clusters a Lease too.
  const [inA] = await Promise.all(clusters.map(remove));
  expect(inA.stdout).toContain("deleted");
};

test.each([
  ["it was approved", {}],
  ["A's guard is killed and restarted", { meanwhile: crash }],
  ["it was let go under suspend", { before: suspend }],
  ["it was let go under --dry-run", { each: { a: { args: ["--dry-run"] } }, before: refuseInA }],
  [
    "every Lease is deleted by hand, and then A's guard restarts",
    { meanwhile: (fleet) => deleteLeases(fleet).then(() => crash(fleet)) },
  ],
])("an eviction that is held for 8 s still counts at 6 s, when %s", async (_, { each, before, meanwhile }) => {
  await using fleet = await deployFleet({ each });
  await using __ = await addWebhook(fleet, { ms: 8_000 });
  const { a, b } = fleet;
  await before?.(fleet);
  const [held, sixSeconds] = [a.evict("db-0"), Bun.sleep(6_000)];
  await eventually(() => a.guard.log().some(({ allowed, dryRun }) => allowed && !dryRun));
  await meanwhile?.(fleet);
  await sixSeconds;
  // A restart times the lock afresh, so a real eviction may meet that first. A dry run always counts.
  expectRefusal(await b.evict("db-0", true), "NoRoom", "db-0 in a is Reserved");
  expect((await b.evict("db-0")).status).toBe(429);
  expect(await held).toMatchObject(ALLOWED);
});

test("retries against a native budget that refuses hold nothing of ours", async () => {
  await using fleet = await deployFleet();
  const { a, b } = fleet;
  const spec = { selector: { matchLabels: { app: "db" } }, minAvailable: 3 };
  await a.create({ apiVersion: "policy/v1", kind: "PodDisruptionBudget", metadata: { name: "native" }, spec });
  await until(a, "db-0", { reason: "NativeBudget" });
  for (const _ of range(3)) expectRefusal(await a.evict("db-0"), "NativeBudget", "/native allows no disruption");
  expect(await a.home.leases()).toEqual([]);
  expect(await b.evict("db-0")).toMatchObject(ALLOWED);
});
