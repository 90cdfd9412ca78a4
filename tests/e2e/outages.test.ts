import { expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { podTemplate } from "../../src/sandbox/manifests.js";
import { eventually, ROOT, range, scratchDirectory } from "../support/basics.js";
import { tokenFor } from "../support/guards.js";
import { startApiProxy, startRelay } from "../support/network.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";
import { controlPlanes } from "./planes.js";

const NO_ROOM = { status: 429, reason: "NoRoom" };
const hasCurrentCache = (cluster) =>
  eventually(async () => (await cluster.guard.metric("xpdb_cache_age_seconds")) < 8, 30_000);

test("a network that swallows every packet gets a timely 429, and its healing an approval within 5 s", async () => {
  await using fleet = await deployFleet({ each: { b: { relayed: true } } });
  const { a, b } = fleet;
  b.peerRelay.swallow();
  // An answer later than the webhook's 2 s would reach us as a 500.
  for (const _ of range(2)) {
    for (const answer of await Promise.all([a.evict("db-0"), a.evict("db-1")]))
      expectRefusal(answer, "PeerUnreachable", "cluster b", "no answer");
  }
  b.peerRelay.heal();
  await eventually(async () => expect(await a.evict("db-0")).toMatchObject(ALLOWED), 5_000);
});

test("no approval rests on a view of B that is more than 10 s old, and B recovers by itself", async () => {
  const { planes } = await controlPlanes();
  using relay = await startRelay([planes[1].port]);
  await using fleet = await deployFleet({ each: { b: { apiUrl: `https://127.0.0.1:${relay.port}` } } });
  const { a, b } = fleet;
  relay.swallow();
  await b.fail("db-0");
  for (const end = performance.now() + 12_000; performance.now() < end; )
    expect((await a.evict("db-0")).status).toBe(429);
  expectRefusal(await a.evict("db-0"), "PeerUnreachable", "cluster b");
  expectRefusal(await b.evict("db-1"), "ApiUnavailable");
  expect(await b.guard.metric("xpdb_cache_age_seconds")).toBeGreaterThan(10);
  relay.heal();
  await until(a, "db-0", { ...NO_ROOM, message: expect.stringContaining("db-0 in b is NotReady") });
  await b.ready();
  await until(a, "db-0", ALLOWED);
  await hasCurrentCache(b);
});

test("when only B's watches go silent, it reads live", async () => {
  const world = await controlPlanes();
  let silent = false;
  const hang = () => new Response(new ReadableStream({ start: (stream) => stream.enqueue("\n") }));
  await using proxy = startApiProxy(world.planes[1], world, (url) => silent && url.searchParams.has("watch") && hang());
  await using fleet = await deployFleet({ each: { b: { apiUrl: proxy.url } } });
  const { a, b } = fleet;
  silent = true;
  await Bun.sleep(4_500);
  await b.fail("db-0");
  await Bun.sleep(5_500);
  expectRefusal(await a.evict("db-0"), "NoRoom", "db-0 in b is NotReady");
  await b.ready();
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
});

test("a 410 on a watch, an expired page token, a 429 and a new token are all ridden out", async () => {
  const world = await controlPlanes();
  const pending = new Set();
  const status = (code) => ({ kind: "Status", code, message: "injected" });
  await using proxy = startApiProxy(world.planes[1], world, ({ pathname, searchParams }) => {
    if (pathname === "/api/v1/pods" && searchParams.has("watch") && pending.delete("gone")) {
      return new Response(`${JSON.stringify({ type: "ERROR", object: status(410) })}\n`);
    }
    if (searchParams.has("continue") && pending.delete("token")) return Response.json(status(410), { status: 410 });
    if (pathname.endsWith("/pods/db-1") && pending.delete("busy"))
      return Response.json(status(429), { status: 429, headers: { "retry-after": "1" } });
  });
  await using fleet = await deployFleet({ each: { b: { apiUrl: proxy.url } } });
  const { a, b } = fleet;
  const filler = (index) => ({
    apiVersion: "v1",
    kind: "Pod",
    ...podTemplate({}, ""),
    metadata: { name: `filler-${index}` },
  });
  for (const index of range(210)) await b.create(filler(index));
  pending.add("gone").add("token");
  await eventually(() => pending.size === 0);
  await b.fail("db-0");
  await until(a, "db-0", NO_ROOM, 10_000);
  await hasCurrentCache(b);

  pending.add("busy");
  expectRefusal(await b.evict("db-1"), "NoRoom");
  expect(pending.size).toBe(0);

  // Making the account anew revokes the old token.
  const oldToken = await Bun.file(b.account.tokenFile).text();
  await b.home.remove("ServiceAccount", "guard");
  await b.home.create({ apiVersion: "v1", kind: "ServiceAccount", metadata: { name: "guard" } });
  writeFileSync(b.account.tokenFile, await tokenFor(b.home, "guard"));
  const asOld = { headers: { authorization: `Bearer ${oldToken}` }, tls: { ca: world.authority.cert } };
  await eventually(
    async () => {
      expectRefusal(await b.evict("db-1", true), "NoRoom");
      return (await fetch(`${b.plane.url}/api`, asOld)).status === 401;
    },
    20_000,
    500,
  );
  await b.ready();
  await until(b, "db-1", ALLOWED);
  expect(await b.evict("db-1")).toMatchObject(ALLOWED);
});

test("B's API server restarts", async () => {
  await using fleet = await deployFleet();
  const { a, b } = fleet;
  const restarted = b.plane.restartApiServer();
  await until(a, "db-0", { status: 429, reason: "PeerUnreachable" });
  await restarted;
  await b.fail("db-0");
  await until(a, "db-0", NO_ROOM, 10_000);
  await b.ready();
  await until(a, "db-0", ALLOWED);
  await hasCurrentCache(b);
  expect(await b.evict("db-0")).toMatchObject(ALLOWED);
});

test("clocks that are an hour apart, and jump, change no verdict", async () => {
  using scratch = scratchDirectory();
  const HOUR = 3_600_000;
  const skew = (name, ms) => writeFileSync(join(scratch.path, name), String(ms));
  const skewed = (name, ms) => {
    skew(name, ms);
    const BUN_OPTIONS = `--preload ${join(ROOT, "tests/support/skewed-clock.js")}`;
    return { env: { BUN_OPTIONS, SKEW_FILE: join(scratch.path, name) } };
  };
  await using fleet = await deployFleet({
    spec: { maxUnavailable: 2, pacing: "Serial" },
    each: { a: skewed("a", HOUR), b: skewed("b", -HOUR) },
  });
  const { a, b, c } = fleet;
  expect(Math.round((Date.parse(a.guard.log().at(-1).ts) - Date.now()) / HOUR)).toBe(1);
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
  skew("a", -3 * HOUR);
  skew("b", 3 * HOUR);
  expectRefusal(await b.evict("db-0", true), "LockHeld");
  await until(b, "db-0", ALLOWED, 6_000);
  expect(await b.evict("db-0")).toMatchObject(ALLOWED);
  skew("b", -5 * HOUR);
  expectRefusal(await c.evict("db-0"), "NoRoom", "7 healthy of 9");
  expect(await a.guard.metric("xpdb_open_reservations")).toBe(1);
});
