import { expect, test } from "bun:test";
import { pauseAfter } from "../../src/budget/verdict.js";
import { createMirror } from "../../src/cache/mirror.js";
import { createApi } from "../../src/kube/api.js";
import { follow } from "../../src/kube/follow.js";
import { createKubeLeaseStore } from "../../src/kube/lease-store.js";
import { createLiveReads } from "../../src/kube/live-reads.js";
import { failure } from "../../src/sandbox/reply.js";
import { systemClock } from "../../src/time/clock.js";
import { issue } from "../../src/tls/issue.js";
import { eventually, timed } from "../support/basics.js";
import { startHttps } from "../support/network.js";

const pair = await issue({ commonName: "api", hosts: ["127.0.0.1"], days: 1 });

/** An API server that `answer` plays, and a client of it. */
function serve(answer) {
  const server = startHttps(
    pair,
    async (request) => (await answer(new URL(request.url))) ?? new Response("404 page not found", { status: 404 }),
  );
  const cluster = { server: server.url, "certificate-authority-data": btoa(pair.cert) };
  return { ...server, api: createApi({ cluster, user: {} }, "tests") };
}

/** Follows pods into a mirror. Each watch stays open, and sends what `send` is given. */
function followPods(listVersion) {
  const [watches, errors, stopping] = [[], [], new AbortController()];
  const mirror = createMirror(systemClock, 8_000);
  const server = serve(({ searchParams }) => {
    if (!searchParams.has("watch"))
      return Response.json({ metadata: { resourceVersion: listVersion(searchParams.get("limit")) }, items: [] });
    return new Response(
      new ReadableStream({
        start: (stream) => watches.push({ from: searchParams.get("resourceVersion"), stream }) && stream.enqueue("\n"),
      }),
    );
  });
  const options = {
    api: server.api,
    path: "/api/v1/pods",
    proofPath: "/api/v1/pods",
    seconds: 20,
    sink: mirror,
    trim: ({ metadata }) => metadata,
  };
  const following = follow({ ...options, signal: stopping.signal, onError: (message) => errors.push(message) });
  return {
    ...{ mirror, watches, errors },
    provenAt: () => Math.round(systemClock.now() - mirror.age()),
    send: (type, object) => watches.at(-1).stream.enqueue(`${JSON.stringify({ type, object })}\n`),
    async [Symbol.asyncDispose]() {
      stopping.abort();
      await following;
      await server[Symbol.asyncDispose]();
    },
  };
}

test.each([
  ["100", "101", "102"],
  ["1763596440927791001", "1763596440927791002", "1763596440927791003"],
])("a proof counts only once the watch has reached it, from version %s", async (listed, between, proof) => {
  let proofs = 0;
  await using pods = followPods((limit) => (limit === "1" ? ++proofs && proof : (Bun.sleepSync(20) ?? listed)));
  await eventually(() => proofs > 0 && pods.watches.length > 0);
  pods.send("ADDED", { metadata: { namespace: "shop", name: "p", resourceVersion: between } });
  await eventually(() => pods.mirror.all().length === 1);
  await Bun.sleep(100);
  const before = pods.provenAt();
  pods.send("BOOKMARK", { metadata: { resourceVersion: proof } });
  await eventually(() => pods.provenAt() > before + 10, 2_000);
  pods.watches[0].stream.close();
  await eventually(() => expect(pods.watches.map(({ from }) => from)).toEqual([listed, proof]));
});

test("an owner is gone only when a served version of its kind says so", async () => {
  let [served, exists] = [["v1"], true];
  await using server = serve(({ pathname }) => {
    const [, , , version, , , , name] = pathname.split("/");
    if (!version && served.length > 0)
      return Response.json({ versions: served.map((each) => ({ groupVersion: `db.test/${each}` })) });
    if (!served.includes(version)) return undefined;
    if (!name)
      return Response.json({
        resources: ["quorums", "quorums/scale"].map((plural) => ({ name: plural, kind: "Quorum", namespaced: true })),
      });
    return exists
      ? Response.json({ metadata: { uid: "u" }, spec: { replicas: 3 } })
      : failure(404, 'quorums.db.test "q" not found');
  });
  const live = createLiveReads(server.api);
  const read = () =>
    timed((deadline) =>
      live.owner("shop", { apiVersion: "db.test/v1", kind: "Quorum", name: "q", uid: "u" }, deadline),
    );
  expect(await read()).toMatchObject({ scale: 3 });
  served = ["v2"];
  expect(await read()).toMatchObject({ scale: 3 });
  served = [];
  await expect(read()).rejects.toThrow("serves no version of that kind");
  [served, exists] = [["v2"], false];
  expect(await read()).toBeUndefined();
});

test("a 404 that does not name the object says nothing about a pod, an owner or a Lease", async () => {
  await using server = serve(() => undefined);
  const live = createLiveReads(server.api);
  for (const read of [
    (deadline) => live.pod("shop", "db-0", deadline),
    (deadline) => live.owner("shop", { apiVersion: "apps/v1", kind: "StatefulSet", name: "db", uid: "u" }, deadline),
    (deadline) => createKubeLeaseStore(server.api, "x-pdb").read("shop", deadline),
  ]) {
    await expect(timed(read)).rejects.toThrow("404");
  }
});

test("a watch waits as long as Retry-After says, and a 410 that repeats is logged", async () => {
  const [errors, times, stopping] = [[], [], new AbortController()];
  await using server = serve(({ searchParams }) => {
    if (searchParams.has("watch")) return failure(410, "too old");
    if (times.push(performance.now()) === 1)
      return new Response("{}", { status: 429, headers: { "retry-after": "2" } });
    return Response.json({ metadata: { resourceVersion: "1" }, items: [] });
  });
  const options = {
    api: server.api,
    path: "/api/v1/pods",
    seconds: 20,
    sink: createMirror(systemClock, 8_000),
    trim: () => undefined,
  };
  const following = follow({ ...options, signal: stopping.signal, onError: (message) => errors.push(message) });
  await eventually(() => errors.some((message) => message.includes("too old")));
  stopping.abort();
  await following;
  expect(times[1] - times[0]).toBeGreaterThan(1_990);
});

test("a Retry-After that outlasts a call's deadline is passed on to whoever tries again", async () => {
  let calls = 0;
  await using server = serve(() => ++calls && new Response("{}", { status: 429, headers: { "retry-after": "20" } }));
  const error = await timed((deadline) => server.api.call("GET", "/api/v1/pods", deadline), 15_000).catch(
    (thrown) => thrown,
  );
  expect([calls, pauseAfter(error, 500)]).toEqual([1, 20_000]);
});

test("each watch follows its proof's list on the same connection, while other kinds are followed too", async () => {
  const [calls, stopping] = [[], new AbortController()];
  const fetch = async (request, server) => {
    const { pathname, searchParams } = new URL(request.url);
    calls.push({ pathname, isWatch: searchParams.has("watch"), port: server.requestIP(request).port });
    await Bun.sleep(calls.length % 7);
    return searchParams.has("watch")
      ? new Response("\n")
      : Response.json({ metadata: { resourceVersion: "1" }, items: [] });
  };
  await using server = startHttps(pair, fetch);
  const api = createApi(
    { cluster: { server: server.url, "certificate-authority-data": btoa(pair.cert) }, user: {} },
    "tests",
  );
  const paths = ["/pods", "/statefulsets", "/deployments"];
  const common = { api, seconds: 4, trim: () => undefined, signal: stopping.signal, onError: () => undefined };
  const following = paths.map((path) =>
    follow({ ...common, path, proofPath: path, sink: createMirror(systemClock, 8_000) }),
  );
  await eventually(() => calls.filter(({ isWatch }) => isWatch).length >= 15);
  stopping.abort();
  await Promise.all(following);
  for (const path of paths) {
    const own = calls.filter(({ pathname }) => pathname === path);
    expect(own.filter(({ isWatch, port }, index) => isWatch && port !== own[index - 1].port)).toEqual([]);
  }
});
