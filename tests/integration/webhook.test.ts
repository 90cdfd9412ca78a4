import { expect, test } from "bun:test";
import { connect as connectHttp2 } from "node:http2";
import { connect } from "node:tls";
import { MAX_BODY_BYTES, MAX_BUFFERED_BYTES } from "../../src/admission/body.js";
import { MAX_IN_FLIGHT } from "../../src/core/guard/guard.js";
import { MAX_NAMESPACE_LABELS } from "../../src/support/telemetry/metrics.js";
import { mapPooled } from "../../src/support/time/pool.js";
import { eventually, range } from "../support/basics.js";
import { podObject } from "../support/objects.js";
import { evictionOf, startSandbox } from "./sandbox.js";

const deleteOf = (metadata, more) =>
  evictionOf("db-0", { eviction: undefined, oldObject: podObject(metadata), ...more });
const leaseWrites = ({ apiServer }) =>
  apiServer.store.since(0).filter(({ object }) => object.metadata.name.startsWith("xpdb-table-")).length;
const isLease = (request) =>
  request.url.includes("/leases/") || (request.url.endsWith("/leases") && request.method === "POST");

test("a malformed, deep or huge review is never allowed, and a 7 MiB one is answered", async () => {
  await using sandbox = await startSandbox({ names: ["a"], args: () => ["--dry-run"] });
  const { a } = sandbox;
  const unending = new Blob([new Uint8Array(MAX_BODY_BYTES + 1)]).stream();
  for (const [body, status, cause] of [
    ["", 400, "not JSON"],
    ["{}", 400, "apiVersion"],
    [JSON.stringify(evictionOf("../secrets")), 400, "not a pod name"],
    [JSON.stringify(deleteOf({ labels: { app: 7 } })), 400, "labels"],
    ["[".repeat(1_000_000), 400, "nests deeper than 100"],
    [new Uint8Array(MAX_BODY_BYTES + 1), 413, "larger than 8 MiB"],
    [unending, 413, "larger than 8 MiB"],
  ]) {
    const response = await a.post(body, { keepalive: false });
    expect([response.status, await response.text()]).toEqual([status, expect.stringContaining(cause)]);
  }
  expect(await a.review(deleteOf({ labels: {}, annotations: { big: "[".repeat(7 * 1024 * 1024) } }))).toMatchObject({
    allowed: true,
  });
});

test("large reviews that never finish fill only their allowance, and small ones still pass", async () => {
  await using sandbox = await startSandbox({ names: ["a"] });
  const replies = [];
  const sockets = range(MAX_BUFFERED_BYTES / MAX_BODY_BYTES + 2).map(() => {
    const socket = connect({ host: "127.0.0.1", port: sandbox.a.guard.ports.webhook, ca: sandbox.authority.cert });
    socket.write(
      `POST /validate HTTP/1.1\r\nHost: a\r\nContent-Length: ${MAX_BODY_BYTES}\r\n\r\n${" ".repeat(MAX_BODY_BYTES - 1)}`,
    );
    return socket.on("data", (chunk) => replies.push(String(chunk))).on("error", () => undefined);
  });
  await eventually(() => expect(replies.join()).toContain("too many large reviews"));
  expect(await sandbox.a.review(deleteOf({ labels: {} }))).toMatchObject({ allowed: true });
  for (const socket of sockets) socket.destroy();
});

test("past the limit of requests in flight the refusal says so, and pods without a budget still go", async () => {
  await using sandbox = await startSandbox({ names: ["a"] });
  const { a } = sandbox;
  const released = Promise.withResolvers();
  a.apiServer.intercept = (request) => (request.url.includes("/pods/") ? released.promise : undefined);
  const sessions = range(MAX_IN_FLIGHT / 50).map(() => {
    const session = connectHttp2(`https://127.0.0.1:${a.guard.ports.webhook}`, { ca: sandbox.authority.cert });
    for (const _ of range(50)) {
      const stream = session.request({ ":method": "POST", ":path": "/validate?timeout=30s" });
      stream.on("error", () => undefined).end(JSON.stringify(evictionOf("db-0", { dryRun: true })));
    }
    return session;
  });
  const overloaded = { code: 429, message: expect.stringContaining("more than 1000 requests") };
  await eventually(async () =>
    expect((await a.review(deleteOf({}, { dryRun: true }))).status).toMatchObject(overloaded),
  );
  expect(await a.review(deleteOf({ labels: {} }))).toMatchObject({ allowed: true });
  for (const session of sessions) session.destroy();
  released.resolve();
});

test("requests cannot grow the metrics' labels without bound", async () => {
  await using sandbox = await startSandbox({ names: ["a"] });
  const annotations = { "pre-activity.xpdb.form3.tech/x": "", "xpdb.form3.tech/has-pending-disruption": "true" };
  await mapPooled(range(MAX_NAMESPACE_LABELS + 20), 8, (index) =>
    sandbox.a.review(deleteOf({ annotations }, { namespace: `n${index}` })),
  );
  expect(await sandbox.a.metric("xpdb_pod_eviction_rejected", '"_other"')).toBe(20);
});

test("a pod that no budget covers waits on no peer and no Lease, and a failed lookup refuses", async () => {
  await using sandbox = await startSandbox({ names: ["a"], args: () => ["--remote-endpoints=127.0.0.1:1"] });
  const { a } = sandbox;
  const calls = [];
  a.apiServer.intercept = (request) =>
    /\/(pods|leases)\//.test(request.url) && calls.push(request.url) ? new Response("", { status: 500 }) : undefined;
  expect(await a.review(deleteOf({ labels: { app: "other" } }))).toMatchObject({
    allowed: true,
    auditAnnotations: { reason: "NoBudget" },
  });
  expect(calls).toEqual([]);
  expect((await a.review(evictionOf("db-0"))).status).toMatchObject({
    code: 429,
    message: expect.stringMatching(/^ApiUnavailable/),
  });
});

test("a second review of a pod is approved once it is reserved again, and not if it cannot be", async () => {
  await using sandbox = await startSandbox();
  const { a } = sandbox;
  for (const writes of [1, 2]) {
    expect(await a.review(evictionOf("db-0"))).toMatchObject({ auditAnnotations: { reason: "WithinBudget" } });
    expect(leaseWrites(a)).toBe(writes);
  }
  a.apiServer.intercept = (request) => (isLease(request) ? new Response("", { status: 500 }) : undefined);
  expect(await a.review(evictionOf("db-0"))).toMatchObject({ allowed: false });
  a.apiServer.intercept = undefined;
});

test("after a refusal for lack of room the guard only looks, and a lock that ends in time is waited for", async () => {
  await using sandbox = await startSandbox({ args: () => ["--default-pacing=Serial"] });
  const { a, b } = sandbox;
  await b.fail("db-0");
  await eventually(async () => (await a.evict("db-0", true)).status === 429);
  expect((await a.evict("db-0")).reason).toBe("NoRoom");
  await eventually(() => leaseWrites(a) === 2 && leaseWrites(b) === 2);
  for (const _ of range(3)) expect((await a.evict("db-0")).reason).toBe("NoRoom");
  expect([leaseWrites(a), leaseWrites(b)]).toEqual([2, 2]);

  await b.ready();
  await a.setBudget("db", { maxUnavailable: 2 });
  await eventually(async () => (await a.evict("db-0")).status === 201);
  expect((await a.evict("db-1")).reason).toBe("LockHeld");
  expect(await a.metric("xpdb_lock_errors")).toBe(1);
  await Bun.sleep(4_000);
  expect((await a.evict("db-1")).status).toBe(201);
});

test("a pod that goes while its Lease cannot be written is reserved before the replica stops", async () => {
  await using sandbox = await startSandbox({ names: ["a"] });
  const { a } = sandbox;
  await a.setBudget("db", { suspend: true });
  await eventually(
    async () => (await a.review(evictionOf("db-0", { dryRun: true }))).auditAnnotations.reason === "Suspended",
  );
  a.apiServer.intercept = (request) => (isLease(request) ? new Response("", { status: 500 }) : undefined);
  expect(await a.review(evictionOf("db-0"))).toMatchObject({ allowed: true });
  const stopped = a.guard.stop();
  await Bun.sleep(4_500);
  a.apiServer.intercept = undefined;
  await stopped;
  const lease = a.apiServer.store.get("leases", "kube-system", "xpdb-table-shop");
  expect(JSON.parse(lease.metadata.annotations["xpdb.form3.tech/entries"]).reservations).toMatchObject([
    { pod: "db-0" },
  ]);
});

test("an eviction for a UID that is gone reserves nothing", async () => {
  await using sandbox = await startSandbox({ names: ["a"] });
  const review = evictionOf("db-0", { eviction: { deleteOptions: { preconditions: { uid: "an-earlier-pod" } } } });
  expect(await sandbox.a.review(review)).toMatchObject({ allowed: true, auditAnnotations: { reason: "PodNotFound" } });
  expect(leaseWrites(sandbox.a)).toBe(0);
});

test("stopping finishes the request in flight, and turns /readyz off first", async () => {
  await using sandbox = await startSandbox({ names: ["a"] });
  const { a } = sandbox;
  const [arrived, released] = [Promise.withResolvers(), Promise.withResolvers()];
  a.apiServer.intercept = (request) => (isLease(request) ? (arrived.resolve() ?? released.promise) : undefined);
  const answer = a.review(evictionOf("db-0"));
  await arrived.promise;
  const stopped = a.guard.stop();
  expect((await fetch(`http://127.0.0.1:${a.guard.ports.health}/readyz`)).status).toBe(503);
  released.resolve();
  expect(await answer).toMatchObject({ allowed: true });
  await stopped;
});

test("an eviction is judged by its pod as read live, and leaves nothing reserved for the cached one", async () => {
  await using sandbox = await startSandbox();
  const { a, b } = sandbox;
  const [first, second] = [await a.get("Pod", "db-0"), await a.get("Pod", "db-1")];
  const live = {
    "db-0": { ...first, metadata: { ...first.metadata, annotations: { "pre-activity.xpdb.form3.tech/x": "" } } },
    "db-1": { ...second, metadata: { ...second.metadata, uid: "successor" } },
  };
  a.apiServer.intercept = async ({ method, url }) => {
    const pod = method === "GET" && live[url.split("/pods/")[1]];
    if (!pod) return undefined;
    // Lets the cached pod's reservation land first.
    await eventually(() => leaseWrites(a) > 0);
    return Response.json(pod);
  };
  expect((await a.review(evictionOf("db-0"))).status.message).toStartWith("PreActivity");
  expect(await b.metric("grpc_server_started_total", "Lock")).toBeUndefined();
  await eventually(async () => expect(await a.metric("xpdb_open_reservations")).toBe(0));

  expect(await a.review(evictionOf("db-1"))).toMatchObject({ allowed: true });
  const lease = a.apiServer.store.get("leases", "kube-system", "xpdb-table-shop");
  const { reservations } = JSON.parse(lease.metadata.annotations["xpdb.form3.tech/entries"]);
  expect(reservations.map(({ uid }) => uid)).toEqual(["successor"]);
});
