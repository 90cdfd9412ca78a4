import { expect, test } from "bun:test";
import { once } from "node:events";
import { join } from "node:path";
import { writeKeyPair } from "../../src/commands/demo/fleet.js";
import { serveProbe } from "../../src/rpc/probe-server.js";
import { issue } from "../../src/support/tls/issue.js";
import { eventually, ROOT } from "../support/basics.js";
import { run, start } from "../support/processes.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";

async function certsFor(fleet, name, pair) {
  const directory = join(fleet.scratch, name);
  writeKeyPair(directory, await pair, fleet.authority.cert);
  return directory;
}

async function useProbe(cluster, port) {
  await cluster.setBudget("db", { probe: { endpoint: `127.0.0.1:${port}` } });
  await until(cluster, "db-0", { message: expect.stringContaining(`:${port}`) });
}

test("a probe that says no, fails, hangs or is not trusted refuses, each with its reason; one that says yes allows", async () => {
  await using fleet = await deployFleet();
  const { a, b } = fleet;
  const asked = [];
  let behave = () => ({ allowed: false, reason: "a backup is running" });
  const serve = async (name, pair) => {
    const decide = (question) => asked.push(question) && behave(question);
    const server = await serveProbe(decide, {
      certsDir: await certsFor(fleet, name, pair),
      port: 0,
      host: "127.0.0.1",
    });
    return { port: server.port, [Symbol.asyncDispose]: server.close };
  };
  const stranger = await issue({ commonName: "another CA", days: 1, isAuthority: true });
  await using foreign = await serve("foreign", fleet.leafFor("probe", stranger));
  await using misnamed = await serve(
    "misnamed",
    issue({ commonName: "p", hosts: ["elsewhere.test"], days: 1 }, fleet.authority),
  );
  await using probe = await serve("probe", fleet.leafFor("probe"));

  await useProbe(a, foreign.port);
  expectRefusal(await a.evict("db-0"), "ProbeFailed", "not from a CA that we trust");
  await useProbe(a, misnamed.port);
  expectRefusal(await a.evict("db-0"), "ProbeFailed", "for another name", "elsewhere.test");
  expect(asked).toEqual([]);

  await useProbe(a, probe.port);
  expectRefusal(await a.evict("db-0"), "ProbeRefused", "said no: a backup is running");
  const { namespace } = fleet;
  expect(asked.at(-1)).toMatchObject({
    podName: "db-0",
    podNamespace: namespace,
    xpdbName: "db",
    xpdbNamespace: namespace,
  });
  behave = () => Promise.reject(new Error("the database is down"));
  expectRefusal(await a.evict("db-0"), "ProbeFailed", "returned an error: the database is down");
  behave = ({ signal }) => once(signal, "abort").then(() => true);
  expectRefusal(await a.evict("db-0"), "ProbeFailed", "no answer in");

  await until(b, "db-0", ALLOWED, 2_000);
  behave = () => true;
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
});

test("a budget whose probe is the guard itself does not loop, and a disabled probe is not asked", async () => {
  await using fleet = await deployFleet({ spec: { maxUnavailable: 2 } });
  const { a, b } = fleet;
  await useProbe(b, 1);
  await b.setBudget("db", { probe: { enabled: false } });
  await until(b, "db-0", ALLOWED);
  await useProbe(a, 1);
  await a.setBudget("db", { probe: { endpoint: `dns:///localhost:${a.guard.ports.controller}` } });
  await until(a, "db-0", ALLOWED);
  const calls = () => a.guard.metric("grpc_server_started_total", "IsDisruptionAllowed");
  const before = await calls();
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
  expect(await calls()).toBe(before + 1);
});

test("the example probe, under Node, refuses while a replica lags", async () => {
  await using fleet = await deployFleet();
  let metrics = "pg_replication_lag_seconds 42\n";
  await using exporter = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: () => new Response(metrics) });
  const env = {
    REPLICAS: `${exporter.url}metrics`,
    CERTS_DIR: await certsFor(fleet, "probe", fleet.leafFor("probe")),
    PORT: "0",
    HOST: "127.0.0.1",
  };
  await using example = start("node", [join(ROOT, "docs/examples/replica-lag-probe.js")], { env });
  await useProbe(
    fleet.a,
    await eventually(() => /port (\d+)/.exec(example.stdout)?.[1] ?? Promise.reject(new Error(example.stderr))),
  );
  expectRefusal(await fleet.a.evict("db-0"), "ProbeRefused", "is 42 s behind");
  metrics = "";
  expectRefusal(await fleet.a.evict("db-0"), "ProbeFailed", "does not report its lag");
  metrics = "pg_replication_lag_seconds 0.2\n";
  expect(await fleet.a.evict("db-0")).toMatchObject(ALLOWED);
  expect(await example.stop()).toBe(0);
});

test.each(["grpc", "connect"])(
  "buf curl calls every RPC over %s with no schema, and is refused without a certificate",
  async (protocol) => {
    await using fleet = await deployFleet();
    const { a, namespace } = fleet;
    const file = (name) => join(fleet.b.certs, name);
    const curl = (method, body, identity = ["--cert", file("tls.crt"), "--key", file("tls.key")]) =>
      run(join(ROOT, "node_modules/.bin/buf"), [
        ...["curl", `--protocol=${protocol}`, "--cacert", file("ca.crt"), ...identity],
        ...["-d", JSON.stringify(body), `https://${a.endpoint}/${method}`],
      ]);
    const call = async (method, body) => {
      const { code, stdout, stderr } = await curl(method, body);
      expect(code, stderr).toBe(0);
      return JSON.parse(stdout);
    };
    const scope = { namespace, labelSelector: { matchLabels: { app: "db" } } };
    const ask = () =>
      call("disruptionprobe.v1.DisruptionProbeService/IsDisruptionAllowed", {
        podNamespace: namespace,
        podName: "db-0",
      });

    expect(await call("state.v1.StateService/GetState", scope)).toMatchObject({ desiredHealthy: 3, healthy: 3 });
    expect(await ask()).toEqual({ isAllowed: true, reason: "WithinBudget" });
    expect(await a.home.leases()).toEqual([]);
    const lock = { ...scope, leaseHolderIdentity: "by-hand" };
    expect(await call("state.v1.StateService/Lock", lock)).toMatchObject({ acquired: true, state: { healthy: 3 } });
    expect(await ask()).toEqual({ reason: "LockHeld", error: expect.stringContaining("by-hand") });
    expect(await call("state.v1.StateService/Unlock", lock)).toEqual({ unlocked: true });

    const anonymous = await curl("state.v1.StateService/GetState", scope, []);
    expect([anonymous.code === 0, anonymous.stdout]).toEqual([false, ""]);
  },
);
