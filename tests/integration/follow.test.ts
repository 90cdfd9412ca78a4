import { expect, test } from "bun:test";
import { createWatchCache } from "../../src/core/cache/watch-cache.js";
import { createApi } from "../../src/kube/client/api.js";
import { SMALL_KIND } from "../../src/kube/watch/cursor.js";
import { follow } from "../../src/kube/watch/follow.js";
import { failure } from "../../src/sandbox/reply.js";
import { systemClock } from "../../src/support/time/system-clock.js";
import { issue } from "../../src/support/tls/issue.js";
import { eventually, range } from "../support/basics.js";
import { startHttps } from "../support/network.js";

const pair = await issue({ commonName: "api", hosts: ["127.0.0.1"], days: 1 });
const pod = (name, version) => ({ metadata: { namespace: "shop", name, resourceVersion: String(version) } });
const MANY = range(SMALL_KIND + 1).map((index) => pod(`p${index}`, 1));

/**
 * Follows pods from an API server that the test plays. Its lists show `state`, and its watches stay silent
 * until the test sends on them. `intercept` may answer a request first.
 */
function followPods(state, intercept, maxAgeMs = 1_300) {
  const [calls, errors, stopping] = [[], [], new AbortController()];
  const mirror = createWatchCache(systemClock, 8_000);
  const server = startHttps(pair, (request, listener) => {
    const { searchParams } = new URL(request.url);
    const kind = { 3: "short", 300: "standing" }[searchParams.get("timeoutSeconds")] ?? "list";
    const call = { kind, from: searchParams.get("resourceVersion"), port: listener.requestIP(request).port };
    calls.push(Object.assign(call, { at: performance.now(), limit: searchParams.get("limit") }));
    const intercepted = intercept?.(call);
    if (intercepted) return intercepted;
    if (kind === "list") {
      const items = searchParams.get("limit") === "1" ? state.items.slice(0, 1) : state.items;
      return Response.json({ metadata: { resourceVersion: String(state.version) }, items });
    }
    const start = (stream) => {
      call.send = (type, object) => stream.enqueue(`${JSON.stringify({ type, object })}\n`);
      call.end = () => stream.close();
      stream.enqueue("\n");
    };
    return new Response(new ReadableStream({ start }));
  });
  const api = createApi(
    { cluster: { server: server.url, "certificate-authority-data": btoa(pair.cert) }, user: {} },
    "tests",
  );
  const following = follow({
    api,
    path: "/pods",
    freshness: { path: "/pods", maxAgeMs },
    sink: mirror,
    trim: ({ metadata }) => metadata,
    signal: stopping.signal,
    onError: (message) => errors.push(message),
  });
  const all = (kind) => calls.filter((call) => call.kind === kind);
  return {
    ...{ mirror, calls, errors, all },
    nth: async (kind, index = 0) => (await eventually(() => all(kind).length > index)) && all(kind)[index],
    provenAt: () => systemClock.now() - mirror.age(),
    holds: (name, version) => eventually(() => mirror.get("shop", name)?.resourceVersion === String(version)),
    async [Symbol.asyncDispose]() {
      stopping.abort();
      await following;
      await server[Symbol.asyncDispose]();
    },
  };
}

/** A state whose first list is at `first`, and whose later ones are as `later` says. */
function changing(first, later) {
  const state = { ...first };
  let lists = 0;
  return [state, ({ kind }) => void (kind === "list" && ++lists === 2 && Object.assign(state, later))];
}

test.each([
  ["100", "101", "102"],
  ["1763596440927791001", "1763596440927791002", "1763596440927791003"],
])("a large kind is proven only once a watch has reached the list, from version %s", async (listed, between, proof) => {
  await using pods = followPods(...changing({ version: listed, items: MANY }, { version: proof }));
  const short = await pods.nth("short");
  const [first, second] = pods.all("list");
  short.send("ADDED", pod("new", between));
  await pods.holds("new", between);
  expect(pods.provenAt()).toBeLessThan(first.at);
  short.send("BOOKMARK", { metadata: { resourceVersion: proof } });
  await eventually(() => pods.provenAt() > first.at);
  // Only the API server that served the list would send that bookmark.
  expect([short.port, pods.provenAt() < second.at]).toEqual([second.port, true]);
  (await pods.nth("standing")).end();
  expect((await pods.nth("standing", 1)).from).toBe(proof);
});

test("a small kind that has not changed is proven by one list a round, and keeps its watch", async () => {
  await using pods = followPods(...changing({ version: 100, items: [pod("a", 1)] }, { version: 200 }));
  const third = await pods.nth("list", 2);
  await eventually(() => pods.provenAt() > third.at - 200);
  expect([pods.all("short").length, pods.all("standing").length]).toEqual([0, 1]);
});

test("a kind that outgrows small between two proofs is compared once more, since no time is left for a bookmark", async () => {
  const grown = range(SMALL_KIND + 1).map((index) => pod(`p${index}`, 101 + index));
  await using pods = followPods(...changing({ version: 100, items: [] }, { version: 200, items: grown }), 4_000);
  const standing = await pods.nth("standing");
  for (const each of grown) standing.send("ADDED", each);
  const [first, second] = [await pods.nth("list"), await pods.nth("list", 1)];
  await eventually(() => pods.provenAt() > first.at, 5_000);
  expect([pods.provenAt() < second.at, pods.all("short").length]).toEqual([true, 0]);
  // From then on it is a large kind.
  await pods.nth("list", 2);
  expect(pods.all("list").map(({ limit }) => limit)).toEqual(["100", "500", "1"]);
});

test.each([
  ["changed", [pod("a", 150)]],
  ["added", [pod("a", 1), pod("b", 150)]],
  ["deleted", []],
])("a small kind is not proven while it lacks an object that was %s", async (_, items) => {
  await using pods = followPods(...changing({ version: 100, items: [pod("a", 1)] }, { version: 200, items }));
  (await pods.nth("short")).end();
  await pods.nth("short", 1);
  expect(pods.provenAt()).toBeLessThan(pods.all("list")[0].at);
});

test("a watch that lags neither undoes a change, nor brings back what came and went before a list", async () => {
  const later = { version: 200, items: [pod("a", 160)] };
  await using pods = followPods(...changing({ version: 100, items: [pod("a", 1)] }, later));
  const [standing, short] = [await pods.nth("standing"), await pods.nth("short")];
  for (const version of [150, 160]) short.send("MODIFIED", pod("a", version));
  await pods.holds("a", 160);
  standing.send("MODIFIED", pod("a", 150));
  standing.send("ADDED", pod("fleeting", 170));
  standing.send("ADDED", pod("last", 201));
  await pods.holds("last", 201);
  expect(pods.mirror.all()).toEqual([pod("a", 160).metadata, pod("last", 201).metadata]);
});

test("a standing watch that misses a change for a round is replaced", async () => {
  const later = { version: 200, items: [pod("a", 150)] };
  await using pods = followPods(...changing({ version: 100, items: [pod("a", 1)] }, later));
  const short = await pods.nth("short");
  short.send("MODIFIED", pod("a", 150));
  short.end();
  expect((await pods.nth("standing", 1)).from).toBe("200");
});

test("an API server that has gone back to an earlier state is listed again", async () => {
  await using pods = followPods(
    ...changing({ version: 100, items: [pod("a", 90)] }, { version: 50, items: [pod("a", 40)] }),
  );
  await pods.holds("a", 40);
  expect((await pods.nth("standing", 1)).from).toBe("50");
});

test("a list waits as long as Retry-After says, and a 410 that repeats is logged", async () => {
  let calls = 0;
  await using pods = followPods({ version: 1, items: [] }, ({ kind }) => {
    if (kind !== "list") return failure(410, "too old");
    return ++calls === 1 && new Response("{}", { status: 429, headers: { "retry-after": "2" } });
  });
  await eventually(() => pods.errors.some((message) => message.includes("too old")));
  const [first, second] = pods.all("list");
  expect(second.at - first.at).toBeGreaterThan(1_990);
});
