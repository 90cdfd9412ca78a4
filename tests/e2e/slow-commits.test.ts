import { expect, test } from "bun:test";
import { LEASE_PREFIX } from "../../src/kube/lease-format.js";
import { webhookConfiguration } from "../../src/sandbox/manifests.js";
import { eventually, range } from "../support/basics.js";
import { startHttps } from "../support/network.js";
import { ALLOWED, deployFleet, expectRefusal, onlyIn, until } from "./fleet.js";

/** Another webhook in A, which holds each eviction for `ms` and then answers `allowed`. */
async function addWebhook(fleet, { ms, allowed = true }) {
  let called = false;
  const server = startHttps(await fleet.leafFor("slow"), async (request) => {
    const { uid, dryRun } = (await request.json()).request;
    called = true;
    if (!dryRun) await Bun.sleep(ms);
    return Response.json({
      apiVersion: "admission.k8s.io/v1",
      kind: "AdmissionReview",
      response: { uid, allowed: dryRun || allowed },
    });
  });
  const name = `${fleet.namespace}-other`;
  const { webhooks, ...rest } = webhookConfiguration(name, server.url, fleet.authority.cert, {
    ...onlyIn(fleet.namespace),
    timeoutSeconds: 30,
  });
  await fleet.a.create({ ...rest, webhooks: [{ ...webhooks[1], name: "other.tests.invalid" }] });
  await eventually(async () => (await fleet.a.evict("nobody", true)) && called);
  return {
    async [Symbol.asyncDispose]() {
      await fleet.a.remove("ValidatingWebhookConfiguration", name);
      await server[Symbol.asyncDispose]();
    },
  };
}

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
  for (const { plane, home } of clusters) {
    expect((await plane.kubectl(["-n", home.namespace, "delete", "leases", "--all", "--wait=false"])).stdout).toContain(
      "deleted",
    );
  }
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
  expectRefusal(await b.evict("db-0"), "NoRoom", "db-0 in a is Reserved");
  expect(await held).toMatchObject(ALLOWED);
});

test("retries against a native budget that refuses hold nothing of ours", async () => {
  await using fleet = await deployFleet();
  const { a, b } = fleet;
  const spec = { selector: { matchLabels: { app: "db" } }, minAvailable: 3 };
  await a.create({ apiVersion: "policy/v1", kind: "PodDisruptionBudget", metadata: { name: "native" }, spec });
  await until(a, "db-0", { reason: "NativeBudget" });
  for (const _ of range(3)) expectRefusal(await a.evict("db-0"), "NativeBudget", "/native allows no disruption");
  expect(await a.home.list("Lease")).toEqual([]);
  expect(await b.evict("db-0")).toMatchObject(ALLOWED);
});

test("an approval that something after us refuses lapses after the API server's bound, and its Lease goes", async () => {
  await using fleet = await deployFleet();
  await using _ = await addWebhook(fleet, { ms: 0, allowed: false });
  const { a, b } = fleet;
  expect((await a.evict("db-0")).message).toContain("other.tests.invalid");
  await Bun.sleep(30_000);
  expectRefusal(await b.evict("db-0"), "NoRoom", "db-0 in a is Reserved");
  expect(await a.guard.metric("xpdb_open_reservations")).toBe(1);
  await until(b, "db-0", ALLOWED, 15_000);
  await eventually(async () => expect(await a.home.list("Lease")).toEqual([]), 45_000, 500);
});

test("an unreadable Lease, one of an unknown version, and a restarted memory store refuse, and then lift by themselves", async () => {
  const args = ["--collection-delete-timeout=34s"];
  await using fleet = await deployFleet({ spec: { maxUnavailable: 3, pacing: "Parallel" }, args });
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
  expect(await c.home.list("Lease")).toEqual([]);
});
