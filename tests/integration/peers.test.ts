import { expect, test } from "bun:test";
import { Code } from "@connectrpc/connect";
import { DisruptionProbeService } from "../../gen/disruptionprobe/v1/disruptionprobe_pb.js";
import { StateService } from "../../gen/state/v1/state_pb.js";
import { writeKeyPair } from "../../src/commands/demo/fleet.js";
import { MAX_LOCKS_PER_PEER } from "../../src/core/leases/table.js";
import { SINGLE_CALLS_PER_POLL } from "../../src/core/peers/poller.js";
import { createRpcHandler } from "../../src/rpc/handler.js";
import { budget, statefulSet } from "../../src/sandbox/manifests.js";
import { freePort } from "../../src/sandbox/ports.js";
import { failure } from "../../src/sandbox/reply.js";
import { insert } from "../../src/sandbox/writes.js";
import { watchCredentials } from "../../src/support/tls/credentials.js";
import { issue } from "../../src/support/tls/issue.js";
import { mutualPathsIn } from "../../src/support/tls/material.js";
import { listenTls } from "../../src/support/tls/server.js";
import { countBy, eventually, range, scratchDirectory } from "../support/basics.js";
import { startRelay } from "../support/network.js";
import { SCOPE, startSandbox } from "./sandbox.js";

/** A peer that speaks only the shared part of the protocol, as x-pdb does. */
async function startPlainPeer(sandbox, port, methods, pair = sandbox.leafFor("plain")) {
  const scratch = scratchDirectory();
  writeKeyPair(scratch.path, await pair, sandbox.authority.cert);
  const credentials = watchCredentials({ paths: mutualPathsIn(scratch.path) });
  const handler = createRpcHandler({ allowedPeers: [], routes: (router) => router.service(StateService, methods) });
  const server = await listenTls({
    credentials,
    host: "127.0.0.1",
    port,
    minVersion: "TLSv1.3",
    allowHTTP1: false,
    handler,
  });
  return { [Symbol.asyncDispose]: () => server.close().then(credentials.stop).then(scratch[Symbol.dispose]) };
}

async function sandboxWithPeerAt(port) {
  return await startSandbox({ names: ["a"], peers: () => [`127.0.0.1:${port}`] });
}

test("a lock is one holder's, under any spelling of its selector", async () => {
  await using sandbox = await startSandbox({ names: ["a"] });
  const rpc = sandbox.a.rpc(await sandbox.leafFor("peer"));
  const respelled = { ...SCOPE, labelSelector: { matchExpressions: [{ key: "app", operator: "In", values: ["db"] }] } };
  const as = (leaseHolderIdentity, scope = SCOPE) => ({ ...scope, leaseHolderIdentity });
  expect(await rpc.unlock(as("nobody"))).toMatchObject({ unlocked: true });
  expect(await rpc.lock(as("first"))).toMatchObject({ acquired: true, state: { healthy: 3, desiredHealthy: 3 } });
  expect(await rpc.lock(as("second", respelled))).toMatchObject({ acquired: false, error: "held by first" });
  expect(await rpc.unlock(as("second"))).toMatchObject({ unlocked: false });
  expect(await rpc.unlock(as("first", respelled))).toMatchObject({ unlocked: true });
  expect(await rpc.lock(as("second"))).toMatchObject({ acquired: true });
  expect(await rpc.getState({ namespace: "shop" })).toMatchObject({ healthy: 3 });
  expect(await sandbox.a.metric("grpc_server_handled_total", 'grpc_method="Lock",grpc_code="OK"')).toBe(3);
});

test("only a caller that names its budget, or needs no size, is told of pods beyond the size", async () => {
  await using sandbox = await startSandbox({ names: ["a"] });
  const rpc = sandbox.a.rpc(await sandbox.leafFor("peer"));
  const stateFor = (options) => rpc.getState({ ...SCOPE, options });
  await sandbox.a.setBudget("db", { expectedPods: 2 });
  await eventually(async () => (await stateFor({ budget: "db" })).isDeclared);
  expect(await stateFor({ budget: "db" })).toMatchObject({ healthy: 3, desiredHealthy: 3, surplus: 1 });
  expect(await stateFor(undefined)).toMatchObject({ healthy: 2, desiredHealthy: 2, surplus: 0 });
  expect(await stateFor({ sizeOptional: true })).toMatchObject({ healthy: 3 });
});

test("bad and oversized calls are refused with their cause, and one peer's locks are limited", async () => {
  await using sandbox = await startSandbox({ names: ["a"] });
  const rpc = sandbox.a.rpc(await sandbox.leafFor("peer", { hosts: [] }));
  const lock = (fields, client = rpc) =>
    client.lock({ ...SCOPE, leaseHolderIdentity: "h", ...fields }, { timeoutMs: 10_000 });
  await expect(lock({ namespace: "../kube-system" })).rejects.toThrow("is not a namespace");
  await expect(lock({ labelSelector: { matchLabels: { app: "db,x" } } })).rejects.toThrow("is not a label value");
  await expect(lock({ leaseHolderIdentity: "h".repeat(1_025) })).rejects.toThrow("1 to 1024 characters");
  await expect(lock({ leaseHolderIdentity: "h".repeat(2_000_000) })).rejects.toMatchObject({
    code: Code.ResourceExhausted,
  });
  const flood = range(MAX_LOCKS_PER_PEER + 10).map((index) =>
    lock({ labelSelector: { matchLabels: { app: `x${index}` } } }),
  );
  const results = countBy((await Promise.allSettled(flood)).map(({ reason }) => reason?.rawMessage ?? "acquired"));
  expect(results).toEqual({ acquired: MAX_LOCKS_PER_PEER, "this caller holds 1000 locks, which is the limit": 10 });
  expect(await lock({}, sandbox.a.rpc(await sandbox.leafFor("another", { hosts: [] })))).toMatchObject({
    acquired: true,
  });
});

test("only a current certificate from the CA, over TLS 1.3, with an allowed name, may call", async () => {
  await using sandbox = await startSandbox({ names: ["a"], args: () => ["--allowed-peers=x-pdb.b,*.guards.test"] });
  const { a, leafFor } = sandbox;
  const stranger = await issue({ commonName: "another CA", days: 1, isAuthority: true });
  for (const identity of [await leafFor("x-pdb.b"), await leafFor("x", { hosts: ["c.guards.test"] })]) {
    expect(await a.rpc(identity).getState(SCOPE)).toMatchObject({ healthy: 3 });
  }
  const old = { ...(await leafFor("x-pdb.b")), maxVersion: "TLSv1.2" };
  for (const identity of [{}, old, await leafFor("x-pdb.b", { days: -1 }), await leafFor("x-pdb.b", {}, stranger)]) {
    await expect(a.rpc(identity).getState(SCOPE)).rejects.toThrow();
  }
  const probe = await leafFor("probe");
  await expect(a.rpc(probe).lock({ ...SCOPE, leaseHolderIdentity: "h" })).rejects.toMatchObject({
    code: Code.PermissionDenied,
  });
  await expect(a.rpc(probe, DisruptionProbeService).isDisruptionAllowed({})).rejects.toThrow("--allowed-peers");
});

test("our IsDisruptionAllowed calls no probe, and says that it did not", async () => {
  await using sandbox = await startSandbox({ names: ["a"] });
  const { a } = sandbox;
  await a.setBudget("db", { probe: { endpoint: "127.0.0.1:1" } });
  const rpc = a.rpc(await sandbox.leafFor("peer"), DisruptionProbeService);
  const ask = () => rpc.isDisruptionAllowed({ podNamespace: "shop", podName: "db-0" });
  await eventually(async () => expect(await ask()).toMatchObject({ isAllowed: true, probeSkipped: true }));
  expect(await a.metric("grpc_client_started_total")).toBeUndefined();
});

test.each(["Serial", "Parallel"])(
  "a peer listed twice, and ourselves, count once, though all share a --cluster-id (%s)",
  async (pacing) => {
    const twice = (endpoints) =>
      endpoints.flatMap((endpoint) => [endpoint, endpoint.replace("127.0.0.1", "localhost")]);
    const args = () => ["--cluster-id=same", `--default-pacing=${pacing}`];
    await using sandbox = await startSandbox({ args, peers: (_, endpoints) => twice(endpoints) });
    expect((await sandbox.a.evict("db-0")).status).toBe(201);
    expect(await sandbox.b.evict("db-0")).toMatchObject({
      reason: "NoRoom",
      message: expect.stringContaining("5 healthy of 6"),
    });
  },
);

test("a peer without our fields is locked, then counted, with the selector as written; negative counts are an error", async () => {
  const port = freePort();
  await using sandbox = await sandboxWithPeerAt(port);
  const calls = [];
  let healthy = -1;
  const note = (name, answer) => (request) => calls.push([name, request]) && answer();
  await using _ = await startPlainPeer(sandbox, port, {
    lock: note("lock", () => ({ acquired: true })),
    unlock: note("unlock", () => ({ unlocked: true })),
    getState: note("getState", () => ({ desiredHealthy: 3, healthy })),
  });
  const matchExpressions = [{ key: "app", operator: "In", values: ["z", "db"] }];
  await sandbox.a.setBudget("db", { pacing: "Serial", selector: { matchLabels: null, matchExpressions } });
  await eventually(
    async () => (await sandbox.a.evict("db-0", true)) && calls.at(-1)[1].labelSelector.matchExpressions.length > 0,
  );
  expect(await sandbox.a.evict("db-0")).toMatchObject({
    reason: "PeerUnreachable",
    message: expect.stringContaining("negative counts"),
  });
  await eventually(() => calls.some(([name]) => name === "unlock"));
  expect(calls.find(([name]) => name === "lock")[1]).toMatchObject({
    leaseHolderIdentity: expect.stringMatching(/^a\/guard\/shop\/db-0\/[-0-9a-f]{36}$/),
    labelSelector: { matchExpressions },
  });
  healthy = 3;
  expect((await sandbox.a.evict("db-0")).status).toBe(201);
});

test.each([
  ["its certificate is for another name", (sandbox) => sandbox.leafFor("p", { hosts: ["elsewhere.test"] })],
  ["its certificate is not from a CA that we trust", () => issue({ commonName: "p", hosts: ["127.0.0.1"], days: 1 })],
  ["its certificate has expired", (sandbox) => sandbox.leafFor("p", { days: 2 / 86_400 }), 2_100],
])("a peer's fault is reported as just that: %s", async (cause, pairFor, waitMs = 0) => {
  using relay = await startRelay([]);
  await using sandbox = await sandboxWithPeerAt(relay.port);
  const port = freePort();
  await using _ = await startPlainPeer(sandbox, port, {}, pairFor(sandbox));
  await Bun.sleep(waitMs);
  relay.targets = [port];
  expect((await sandbox.a.evict("db-0")).message).toContain(cause);
});

test("a thousand budgets cost a peer two calls a round, and x-pdb a handful", async () => {
  const port = freePort();
  await using sandbox = await startSandbox({
    args: (name) => (name === "a" ? [`--remote-endpoints=127.0.0.1:${port}`] : []),
  });
  const { a, b } = sandbox;
  let singleCalls = 0;
  await using _ = await startPlainPeer(sandbox, port, {
    getState: () => ++singleCalls && { desiredHealthy: 1, healthy: 1 },
  });
  for (const index of range(999)) insert(a.apiServer.store, "xpoddisruptionbudgets", "shop", budget(`b${index}`, {}));
  await eventually(async () =>
    expect((await a.status("b7")).clusters[2]).toMatchObject({ reachable: true, currentHealthy: 1 }),
  );
  const calls = (method) => b.metric("grpc_server_started_total", method);
  const before = { single: singleCalls, batches: await calls("ListStates"), states: await calls("GetState") };
  await eventually(async () => (await calls("ListStates")) >= before.batches + 4);
  expect(singleCalls - before.single).toBeWithin(1, 3 * SINGLE_CALLS_PER_POLL + 1);
  expect(await calls("GetState")).toBe(before.states);
});

test("a peer's minReadySeconds crosses the wire, and applies where there is no budget", async () => {
  await using sandbox = await startSandbox();
  const { a, b } = sandbox;
  await b.remove("XPodDisruptionBudget", "db");
  await a.setBudget("db", { minReadySeconds: 100_000_000 });
  await eventually(async () => expect((await a.evict("db-0", true)).message).toContain("b: 0 of 3"));
});

test("groups by ordinal have the sizes that a StatefulSet's ordinals.start gives them", async () => {
  await using sandbox = await startSandbox({ names: ["a"] });
  const { a } = sandbox;
  const index = "apps.kubernetes.io/pod-index";
  const set = statefulSet("late", 2);
  await a.create({ ...set, spec: { ...set.spec, ordinals: { start: 5 } } });
  await a.create(budget("late", { maxUnavailable: 1, groupBy: [index] }));
  await eventually(async () => {
    const { worst } = (await a.status("late")).groups;
    const sizes = Object.fromEntries(worst.map(({ name, expectedPods }) => [name, expectedPods]));
    expect(sizes).toMatchObject({ [`${index}=5`]: 1, [`${index}=6`]: 1 });
    expect(Object.keys(sizes).filter((name) => name.includes("="))).toHaveLength(2);
  }, 10_000);
});

test("a peer reads its Lease for every count, also where 0.3.0 asks only for an estimate", async () => {
  await using sandbox = await startSandbox({ args: () => ["--default-pacing=Parallel"] });
  const { a, b } = sandbox;
  b.apiServer.intercept = (request) => (request.url.includes("/xpdb-table-") ? failure(500, "no Lease") : undefined);
  for (const dryRun of [false, true]) {
    expect(await a.evict("db-0", dryRun)).toMatchObject({
      reason: "PeerUnreachable",
      message: expect.stringContaining("no Lease"),
    });
  }
  const rpc = b.rpc(await sandbox.leafFor("peer"));
  await expect(rpc.getState({ ...SCOPE, options: { isOptimistic: true } })).rejects.toThrow("no Lease");
});
