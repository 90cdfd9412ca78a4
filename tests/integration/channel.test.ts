// How our calls fare against proxies, balancers, and replicas that are sick or silent.
import { expect, test } from "bun:test";
import { Code, ConnectError } from "@connectrpc/connect";
import { DisruptionProbeService } from "../../gen/disruptionprobe/v1/disruptionprobe_pb.js";
import { StateService } from "../../gen/state/v1/state_pb.js";
import { queryFor } from "../../src/core/model/query.js";
import { createPeerClient } from "../../src/rpc/peer-client.js";
import { createProbeClient } from "../../src/rpc/probe-client.js";
import { freePort } from "../../src/sandbox/ports.js";
import { eventually, range, timed } from "../support/basics.js";
import { startRelay } from "../support/network.js";
import { aBudget, aPod } from "../support/objects.js";
import { createTrust, serving } from "../support/rpc.js";

const BUDGET = aBudget({});
const QUERY = queryFor(BUDGET);
const HEALTHY = serving(StateService, {
  getState: () => ({ healthy: 3 }),
  listStates: () => ({ budgets: [{ state: { healthy: 3 } }] }),
});
const SICK = serving(StateService, {
  getState() {
    throw new ConnectError("cannot reach the API server", Code.Unavailable);
  },
  listStates: () => ({ budgets: [{ error: "cannot reach the API server" }] }),
});
const SILENT = () => undefined;
const answering = (status) => (_request, response) => response.writeHead(status).end();

function peerAt(trust, port, addresses = ["127.0.0.1"]) {
  const endpoint = { host: "guard.test", port };
  const client = createPeerClient({ endpoint, material: trust.material, resolve: async () => addresses });
  return {
    /** The number of healthy pods, or the error. */
    ask: (ms = 10_000) =>
      timed((deadline) => client.state(QUERY, deadline), ms).then(
        ({ counts }) => counts.healthy,
        (error) => error,
      ),
    list: () => timed((deadline) => client.list([{ query: QUERY, hasPods: true }], deadline, false)),
    [Symbol.dispose]: () => client.close(),
  };
}

test.each([
  [400, Code.Internal],
  [401, Code.Unauthenticated],
  [403, Code.PermissionDenied],
  [404, Code.Unimplemented],
  [429, Code.Unavailable],
  [500, Code.Unknown],
  [502, Code.Unavailable],
  [503, Code.Unavailable],
  [504, Code.Unavailable],
])("HTTP %d has the code that gRPC gives it, and is reported as itself", async (status, code) => {
  await using trust = await createTrust();
  using peer = peerAt(trust, (await trust.listen(answering(status))).port);
  const error = await peer.ask();
  expect([error.code, error.message]).toEqual([code, `it, or a proxy in front of it, answered HTTP ${status}`]);
});

test("a method that a guard does not know gets a bare 404, which reads as a peer without that method", async () => {
  await using trust = await createTrust();
  using peer = peerAt(trust, (await trust.listen(serving(DisruptionProbeService, {}))).port);
  expect(await peer.ask()).toMatchObject({ code: Code.Unimplemented, message: expect.stringContaining("HTTP 404") });
  expect(await peer.list()).toBeUndefined();
});

test("a web page in place of an answer is not blamed on a certificate", async () => {
  await using trust = await createTrust();
  const page = (_request, response) => response.writeHead(200, { "content-type": "text/html" }).end("<p>Log in");
  using peer = peerAt(trust, (await trust.listen(page)).port);
  expect((await peer.ask()).message).toBe("the call failed: unsupported content type text/html");
});

test.each([
  ["a sick replica", SICK],
  ["a proxy with no backend", answering(503)],
])("behind one Service, %s costs no call while the replica beside it is healthy", async (_, sick) => {
  await using trust = await createTrust();
  const replicas = [await trust.listen(sick), await trust.listen(HEALTHY)];
  using service = await startRelay(replicas.map(({ port }) => port));
  using peer = peerAt(trust, service.port);
  for (const _ of range(10)) expect(await peer.ask()).toBe(3);
  expect(replicas.map(({ calls }) => calls)).toEqual([1, 10]);
});

test("a sick replica with an A record of its own is left for the next record", async () => {
  await using trust = await createTrust();
  const sick = await trust.listen(SICK);
  await trust.listen(HEALTHY, { host: "127.0.0.2", port: sick.port });
  using peer = peerAt(trust, sick.port, ["127.0.0.1", "127.0.0.2"]);
  for (const _ of range(10)) expect(await peer.ask()).toBe(3);
  expect(sick.calls).toBe(1);
});

test("the status leaves a replica that can count no budget", async () => {
  await using trust = await createTrust();
  using service = await startRelay([(await trust.listen(SICK)).port, (await trust.listen(HEALTHY)).port]);
  using peer = peerAt(trust, service.port);
  expect((await peer.list()).summaries).toMatchObject([{ failure: "cannot reach the API server" }]);
  await eventually(
    async () => expect((await peer.list()).summaries).toMatchObject([{ counts: { healthy: 3 } }]),
    5_000,
  );
});

test("when no other replica answers, the sick one's own words are reported, and its connection serves on", async () => {
  await using trust = await createTrust();
  const sick = await trust.listen(SICK);
  using service = await startRelay([sick.port]);
  using peer = peerAt(trust, service.port);
  expect((await peer.ask()).message).toBe("cannot reach the API server");
  expect(sick.calls).toBe(2);
  service.targets = [];
  expect((await peer.ask()).message).toBe("cannot reach the API server");
  expect((await peer.list()).summaries).toHaveLength(1);
});

test("an address that accepts TCP and stays silent costs no call, and is not dialled again", async () => {
  await using trust = await createTrust();
  using silent = await startRelay([]);
  silent.swallow();
  const healthy = await trust.listen(HEALTHY, { host: "127.0.0.2", port: silent.port });
  using peer = peerAt(trust, silent.port, ["127.0.0.1", "127.0.0.2"]);
  for (const _ of range(5)) {
    expect(await peer.ask()).toBe(3);
    await healthy.hangUp();
  }
  expect([silent.accepted, healthy.connections.size]).toEqual([1, 5]);
});

test("an address that completes TLS and then stays silent costs one call", async () => {
  await using trust = await createTrust();
  const silent = await trust.listen(SILENT);
  const healthy = await trust.listen(HEALTHY, { host: "127.0.0.2", port: silent.port });
  using peer = peerAt(trust, silent.port, ["127.0.0.1", "127.0.0.2"]);
  expect((await peer.ask(1_500)).message).toStartWith("no answer in");
  for (const _ of range(5)) {
    expect(await peer.ask()).toBe(3);
    await healthy.hangUp();
  }
  expect(silent.calls).toBe(1);
});

test("addresses that refuse connections are passed over, however many there are", async () => {
  await using trust = await createTrust();
  const { port } = await trust.listen(HEALTHY, { host: "127.0.0.4", port: freePort() });
  using peer = peerAt(trust, port, ["127.0.0.1", "127.0.0.2", "127.0.0.3", "127.0.0.4"]);
  expect(await peer.ask()).toBe(3);
});

async function startProbe(trust, decide) {
  const server = await trust.listen(serving(DisruptionProbeService, { isDisruptionAllowed: decide }));
  const balancer = await startRelay([server.port]);
  const client = createProbeClient({ material: trust.material });
  return {
    server,
    balancer,
    ask: () => timed((deadline) => client.ask(`127.0.0.1:${balancer.port}`, BUDGET, aPod(), deadline), 5_000),
    [Symbol.dispose]() {
      client.close();
      balancer[Symbol.dispose]();
    },
  };
}

test("a probe still answers after a balancer has silently dropped its idle connection", async () => {
  await using trust = await createTrust();
  using probe = await startProbe(trust, () => ({ isAllowed: true }));
  for (const _ of range(3)) {
    expect(await probe.ask()).toMatchObject({ allowed: true });
    probe.balancer.swallow();
    probe.balancer.heal();
  }
});

test("a probe that is only slow is asked once, on the connection that it has", async () => {
  await using trust = await createTrust();
  using probe = await startProbe(trust, () => Bun.sleep(700).then(() => ({ isAllowed: true })));
  for (const _ of range(2)) expect(await probe.ask()).toMatchObject({ allowed: true });
  expect([probe.server.calls, probe.balancer.accepted]).toEqual([2, 1]);
});
