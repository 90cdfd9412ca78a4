import { expect, test } from "bun:test";
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { load } from "js-yaml";
import { writeKeyPair } from "../../src/commands/demo/fleet.js";
import { freePort } from "../../src/sandbox/ports.js";
import { eventually, metric, range } from "../support/basics.js";
import { BIN } from "../support/control-planes.js";
import { EXECUTABLE } from "../support/guards.js";
import { blocks } from "../support/manual.js";
import { startHttps } from "../support/network.js";
import { start } from "../support/processes.js";
import { servedCertificate } from "../support/tls.js";
import { renderChart } from "./chart.js";
import { ALLOWED, deployFleet, until } from "./fleet.js";

const saying = (reason, text) => ({ reason, message: expect.stringContaining(text) });

/** Runs the executable as the probe of cluster a's budget. */
async function startProbe(fleet, ...args) {
  const [port, metrics, health, certs] = [freePort(), freePort(), freePort(), join(fleet.scratch, "probe")];
  writeKeyPair(certs, await fleet.leafFor("probe"), fleet.authority.cert);
  const child = start(EXECUTABLE, [
    ...args,
    ...[`--certs-dir=${certs}`, `--port=${port}`, "--bind-address=127.0.0.1"],
    ...[`--metrics-bind-address=127.0.0.1:${metrics}`, `--health-probe-bind-address=127.0.0.1:${health}`],
  ]);
  await eventually(async () =>
    child.isRunning() ? (await fetch(`http://127.0.0.1:${health}/readyz`)).ok : Promise.reject(new Error(child.stderr)),
  );
  await fleet.a.setBudget("db", { probe: { endpoint: `127.0.0.1:${port}` } });
  return Object.assign(child, { port, certs, checks: (result) => metric(metrics, "xpdb_probe_checks_total", result) });
}

async function startPrometheus(directory, config) {
  const [url, file] = [`127.0.0.1:${freePort()}`, join(directory, "prometheus.json")];
  writeFileSync(file, JSON.stringify(config));
  const child = start(join(BIN, "prometheus"), [
    ...[`--config.file=${file}`, `--storage.tsdb.path=${join(directory, url)}`],
    ...[`--web.listen-address=${url}`, "--web.route-prefix=/under", `--web.external-url=http://${url}/under`],
  ]);
  await eventually(async () => (await fetch(`http://${url}/under/-/ready`)).ok);
  return Object.assign(child, { url: `http://${url}/under/` });
}

/** The arguments that the chart gives this probe, as they reach it, with its Secrets' files below `root`. */
async function chartArguments(probe, root = "") {
  const chart = await renderChart({ probes: [probe] });
  const deployment = chart.find(({ kind, metadata }) => kind === "Deployment" && metadata.name.includes("-probe-"));
  const { args } = deployment.spec.template.spec.containers[0];
  return args.map((argument) => argument.replaceAll("$$", "$").replace("=/tmp/", `=${root}/`));
}

const [ASKS_PROMETHEUS, ASKS_MIMIR] = blocks("docs/src/budgets/probes.md", "yaml").flatMap(
  ({ text }) => load(text).probes ?? [],
);

test("the manual's probe asks a real Prometheus, and lets a pod go only while every replica is seen to keep up", async () => {
  await using fleet = await deployFleet();
  const { a, namespace, scratch } = fleet;
  const lags = { "db-1": 0, "db-2": 9 };
  await using target = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    fetch({ url }) {
      const pod = new URL(url).pathname.slice(1);
      const series = (own, lag) => `replica_lag_seconds{namespace="${own}",pod="${pod}"} ${lag}\n`;
      if (lags[pod] === undefined) return new Response("restarting", { status: 503 });
      return new Response(series(namespace, lags[pod]) + series("other", 0), {
        headers: { "content-type": "text/plain" },
      });
    },
  });
  const scrapes = Object.keys(lags).map((pod) => ({
    job_name: pod,
    metrics_path: `/${pod}`,
    scrape_interval: "200ms",
    scrape_timeout: "200ms",
    static_configs: [{ targets: [`127.0.0.1:${target.port}`] }],
  }));
  await using prometheus = await startPrometheus(scratch, { scrape_configs: scrapes });
  await using probe = await startProbe(
    fleet,
    ...(await chartArguments({ ...ASKS_PROMETHEUS, prometheus: prometheus.url })),
  );

  await eventually(
    async () =>
      (await (await fetch(`${prometheus.url}api/v1/query?query=replica_lag_seconds`)).json()).data.result.length === 4,
  );
  const refusal = saying("ProbeRefused", `no result: max(replica_lag_seconds{namespace="${namespace}"}) < 5`);
  await until(a, "db-0", refusal);
  lags["db-2"] = 1;
  await until(a, "db-0", ALLOWED);
  lags["db-2"] = undefined;
  await until(a, "db-0", refusal);
  await prometheus.stop();
  await until(a, "db-0", saying("ProbeFailed", "gave no answer: connection refused"));
  for (const result of ["allowed", "refused", "failed"]) expect(await probe.checks(result)).toBeGreaterThan(0);
  expect(await probe.stop()).toBe(0);
});

test("a real VictoriaMetrics answers the manual's probe from its newest sample, and not as of 30 s ago", async () => {
  await using fleet = await deployFleet();
  const { a, namespace, scratch } = fleet;
  const address = `127.0.0.1:${freePort()}`;
  const url = `http://${address}/`;
  await using _store = start(join(BIN, "victoria-metrics"), [
    `-httpListenAddr=${address}`,
    `-storageDataPath=${scratch}/vm`,
  ]);
  await eventually(async () => (await fetch(`${url}health`)).ok);
  // Both replicas kept up until ten seconds ago.
  const samples = range(60).flatMap((age) =>
    ["db-1", "db-2"].map(
      (pod) =>
        `replica_lag_seconds{namespace="${namespace}",pod="${pod}"} ${age < 10 ? 9 : 0} ${Date.now() - 1_000 * age}\n`,
    ),
  );
  await fetch(`${url}api/v1/import/prometheus`, { method: "POST", body: samples.toReversed().join("") });
  await eventually(async () => {
    await fetch(`${url}internal/force_flush`);
    return (
      (await (await fetch(`${url}api/v1/query?nocache=1&query=replica_lag_seconds`)).json()).data.result.length === 2
    );
  });
  await using _probe = await startProbe(fleet, ...(await chartArguments({ ...ASKS_PROMETHEUS, prometheus: url })));
  await until(a, "db-0", saying("ProbeRefused", "no result"), 5_000);
});

test("a partial answer refuses, a note on the query's style does not, and Mimir gets its tenant and password", async () => {
  await using fleet = await deployFleet();
  const { a, scratch } = fleet;
  let [more, headers] = [{}, new Headers()];
  await using store = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    fetch(request) {
      headers = request.headers;
      const data = { resultType: "vector", result: [{ metric: {}, value: [1, "1"] }] };
      return Response.json({ status: "success", data, ...more });
    },
  });
  const [tenant, password] = ["header-0/X-Scope-OrgID", "password/password"].map((file) => join(scratch, file));
  for (const file of [tenant, password]) mkdirSync(dirname(file));
  writeFileSync(tenant, "\ufeffteam-a|team-b\r\n");
  writeFileSync(password, "pä: ss\n");
  await using _ = await startProbe(
    fleet,
    ...(await chartArguments({ ...ASKS_MIMIR, prometheus: store.url.href }, scratch)),
  );

  const note = 'PromQL info: metric might not be a counter, name does not end in _total: "lag"';
  for (const [fields, expected] of [
    [{ isPartial: true }, saying("ProbeFailed", "its answer is partial")],
    [{ isPartial: false }, ALLOWED],
    [{ warnings: [note, "No StoreAPIs matched"] }, saying("ProbeFailed", "warns: No StoreAPIs matched")],
    [{ warnings: [note, `remote query warning (b:10901): ${note}`] }, ALLOWED],
    [{ warnings: ["PromQL warning: a mix of histograms and floats"] }, saying("ProbeFailed", "PromQL warning")],
    [{ warnings: [`store b is down: ${note}`] }, saying("ProbeFailed", "store b is down")],
    [{ isPartial: "true" }, saying("ProbeFailed", "did not answer as Prometheus does")],
    [{ infos: [note] }, ALLOWED],
  ]) {
    more = fields;
    await until(a, "db-0", expected);
  }
  const basic = `Basic ${Buffer.from(`${ASKS_MIMIR.username}:pä: ss`).toString("base64")}`;
  expect([headers.get("x-scope-orgid"), headers.get("authorization")]).toEqual(["team-a|team-b", basic]);
  writeFileSync(password, "secret\nagain");
  const { message } = await a.evict("db-0", true);
  expect([message.includes("does not hold a password"), message.includes("secret")]).toEqual([true, false]);
});

test("Prometheus' errors and warnings, and a result that cannot be empty, each refuse with their cause", async () => {
  await using fleet = await deployFleet();
  await using broken = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    fetch: () => new Response("shard down", { status: 500 }),
  });
  await using prometheus = await startPrometheus(fleet.scratch, {
    remote_read: [{ url: broken.url, read_recent: true }],
  });
  for (const [url, query, cause] of [
    [prometheus.url, "max(", "Prometheus reports bad_data"],
    [prometheus.url, "up or vector(1)", "Prometheus warns"],
    [prometheus.url, "1", "gives a scalar"],
    [broken.url, "up", "did not answer as Prometheus does: HTTP 500 shard down"],
  ]) {
    await using _ = await startProbe(fleet, "probe", `--prometheus=${url}`, `--query=${query}`);
    await until(fleet.a, "db-0", saying("ProbeFailed", cause));
  }
});

test("--http allows on 2xx alone, trusts only its CA, and takes a new token and certificate while it runs", async () => {
  await using fleet = await deployFleet();
  const { a, namespace, scratch, authority } = fleet;
  const [token, ca, asked] = [join(scratch, "token"), join(scratch, "ca"), []];
  let answer = () => new Response(`a backup\nis running ${"x".repeat(100_000)}`, { status: 503 });
  await using server = startHttps(
    await fleet.leafFor("db"),
    (request) => asked.push([new URL(request.url).pathname, request.headers.get("authorization")]) && answer(),
  );
  writeFileSync(token, "first\n");
  writeFileSync(ca, (await fleet.leafFor("stranger")).cert);
  const flags = [`--bearer-token-file=${token}`, `--ca-file=${ca}`, "--timeout=400ms"];
  await using probe = await startProbe(fleet, "probe", `--http=${server.url}/$namespace/$budget/$pod`, ...flags);
  await until(a, "db-0", saying("ProbeFailed", "not from a CA that we trust"));
  writeFileSync(ca, authority.cert);
  await until(a, "db-0", saying("ProbeRefused", "said no: a backup is running xxx"));
  expect(asked[0]).toEqual([`/${namespace}/db/db-0`, "Bearer first"]);
  answer = () => Response.redirect("/elsewhere");
  await until(a, "db-0", saying("ProbeRefused", "HTTP 302"));
  answer = () => Bun.sleep(1_000).then(() => new Response());
  await until(a, "db-0", saying("ProbeFailed", "gave no answer in 400 ms"));
  answer = () => new Response(null, { status: 204 });
  writeFileSync(token, "second");
  writeKeyPair(probe.certs, await fleet.leafFor("renewed"), authority.cert);
  await eventually(async () => (await servedCertificate(probe.port, { ca: authority.cert })).subject.CN === "renewed");
  await until(a, "db-0", ALLOWED);
  expect(asked.at(-1)[1]).toBe("Bearer second");
});
