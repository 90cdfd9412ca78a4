import { expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { writeKeyPair } from "../../src/commands/demo/fleet.js";
import { freePort } from "../../src/sandbox/ports.js";
import { eventually, metric } from "../support/basics.js";
import { BIN } from "../support/control-planes.js";
import { EXECUTABLE } from "../support/guards.js";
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

test("the chart's probe asks a real Prometheus, and lets a pod go only while the query has a result", async () => {
  await using fleet = await deployFleet();
  const { a, namespace, scratch } = fleet;
  let lag = 9;
  const text = () => `replica_lag_seconds{namespace="${namespace}"} ${lag}\nreplica_lag_seconds{namespace="other"} 0\n`;
  await using target = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    fetch: () => new Response(text(), { headers: { "content-type": "text/plain" } }),
  });
  const scrape = {
    job_name: "db",
    scrape_interval: "200ms",
    scrape_timeout: "200ms",
    static_configs: [{ targets: [`127.0.0.1:${target.port}`] }],
  };
  await using prometheus = await startPrometheus(scratch, { scrape_configs: [scrape] });
  const query = 'max(replica_lag_seconds{namespace="$namespace"}) < 5';
  const chart = await renderChart({ probes: [{ name: "lag", prometheus: prometheus.url, query }] });
  const { args } = chart.find(({ kind, metadata }) => kind === "Deployment" && metadata.name === "x-pdb-probe-lag").spec
    .template.spec.containers[0];
  await using probe = await startProbe(fleet, ...args.map((argument) => argument.replaceAll("$$", "$")));

  await eventually(
    async () =>
      (await (await fetch(`${prometheus.url}api/v1/query?query=replica_lag_seconds`)).json()).data.result.length === 2,
  );
  await until(a, "db-0", saying("ProbeRefused", `no result: max(replica_lag_seconds{namespace="${namespace}"}) < 5`));
  lag = 1;
  await until(a, "db-0", ALLOWED);
  await prometheus.stop();
  await until(a, "db-0", saying("ProbeFailed", "gave no answer: connection refused"));
  for (const result of ["allowed", "refused", "failed"]) expect(await probe.checks(result)).toBeGreaterThan(0);
  expect(await probe.stop()).toBe(0);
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
