// The commands in clusters with hundreds of budgets. No guard runs, so the API server answers every eviction itself.
import { expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { startApiServer } from "../../src/sandbox/api-server.js";
import { READY } from "../../src/sandbox/controllers.js";
import { budget, kubeconfig, node, podTemplate, statefulSet } from "../../src/sandbox/manifests.js";
import { insert } from "../../src/sandbox/writes.js";
import { issue } from "../../src/support/tls/issue.js";
import { eventually, flat, range, scratchDirectory } from "../support/basics.js";
import { MAIN, runFromSource } from "../support/commands.js";

const pair = await issue({ commonName: "server", hosts: ["127.0.0.1"], days: 1 });
const FROZEN_UNTIL = "xpdb.form3.tech/frozen-until";

function startCluster(name = "a") {
  const scratch = scratchDirectory();
  const server = startApiServer(pair);
  const config = join(scratch.path, "config");
  writeFileSync(config, kubeconfig(name, server.url, pair.cert, { token: server.token }));
  const add = (plural, object, namespace = "default") => {
    insert(server.store, plural, namespace || undefined, object);
    return server.store.get(plural, namespace || undefined, object.metadata.name);
  };
  return {
    server,
    config,
    add,
    /** A StatefulSet with one Ready pod on each of the nodes. */
    addApp(app, nodes, namespace) {
      const { uid } = add("statefulsets", statefulSet(app, nodes.length), namespace).metadata;
      const ownerReferences = [{ apiVersion: "apps/v1", kind: "StatefulSet", name: app, uid, controller: true }];
      for (const [index, nodeName] of nodes.entries()) {
        const { metadata, spec } = podTemplate({ app }, nodeName);
        const pod = { metadata: { ...metadata, name: `${app}-${index}`, ownerReferences }, spec };
        server.store.put("pods", { ...add("pods", pod, namespace), status: READY });
      }
    },
    addBudget(app, status, namespace) {
      const stored = add("xpoddisruptionbudgets", budget(app, { maxUnavailable: 1 }), namespace);
      if (status) server.store.put("xpoddisruptionbudgets", { ...stored, status });
    },
    xpdb: (...args) => runFromSource(args, { env: { KUBECONFIG: config } }),
    [Symbol.asyncDispose]: () => server.stop().then(scratch[Symbol.dispose]),
  };
}

const frozenIn = ({ server }) =>
  server.store.list("xpoddisruptionbudgets", "default").filter(({ metadata }) => metadata.annotations?.[FROZEN_UNTIL]);

test("freeze and thaw write several budgets at once, go on past failures, and report each with its cluster", async () => {
  await using cluster = startCluster("west");
  for (const index of range(19)) cluster.addBudget(`db-${index}`);
  const writes = { open: 0, most: 0, refused: /db-(3|7)$/ };
  cluster.server.intercept = async ({ method, url }) => {
    if (method !== "PATCH") return undefined;
    writes.most = Math.max(writes.most, ++writes.open);
    await Bun.sleep(100);
    writes.open--;
    return writes.refused.test(url) ? new Response("not yours", { status: 403 }) : undefined;
  };
  const errorsOf = ({ stderr }) => stderr.match(/^Error: .*/gm);

  const freeze = await cluster.xpdb("freeze", "--all", "--for=1h");
  expect([freeze.code, frozenIn(cluster).length, freeze.stdout.match(/is frozen/g).length]).toEqual([1, 17, 17]);
  expect(errorsOf(freeze)).toEqual(
    [3, 7].map((n) => `Error: context west: cannot freeze budget default/db-${n}: not yours`),
  );
  expect(writes.most).toBeGreaterThan(4);

  writes.refused = /db-0$/;
  const thaw = await cluster.xpdb("thaw", "db-0", "typo", "db-1", "db-2");
  expect([thaw.code, frozenIn(cluster).length]).toEqual([1, 15]);
  expect(errorsOf(thaw)).toEqual([
    'Error: context west: budget "typo" not found in namespace default',
    "Error: context west: cannot thaw budget default/db-0: not yours",
  ]);
});

test.each([
  ["one namespace", () => "default"],
  ["a namespace each", (index) => `team-${index}`],
])("doctor checks 400 budgets in %s when each call takes 300 ms", async (_, namespaceOf) => {
  await using cluster = startCluster();
  for (const index of range(400)) {
    if (index !== 399) cluster.addApp(`db-${index}`, ["node-1"], namespaceOf(index));
    cluster.addBudget(`db-${index}`, undefined, namespaceOf(index));
  }
  cluster.server.intercept = () => Bun.sleep(300);
  const { results } = JSON.parse((await cluster.xpdb("doctor", "-ojson", "--request-timeout=5s")).stdout);
  expect(results.filter(({ topic }) => topic === "budgets").map(({ text }) => text)).toEqual([
    `budget ${namespaceOf(399)}/db-399 matches nothing`,
  ]);
});

test("doctor names a budget that judges the deletes of CloudNativePG's instances, whatever it selects them by", async () => {
  await using cluster = startCluster();
  const ownerReferences = [
    { apiVersion: "postgresql.cnpg.io/v1", kind: "Cluster", name: "pg", uid: "1", controller: true },
  ];
  const labels = { app: "orders", "cnpg.io/cluster": "pg" };
  cluster.add("pods", { metadata: { name: "pg-1", labels, ownerReferences }, spec: {} });
  cluster.add("pods", { metadata: { name: "pooler", labels: { ...labels, app: "pooler" } }, spec: {} });
  for (const app of ["orders", "pooler"]) cluster.addBudget(app);
  const selector = { matchLabels: { app: "orders" } };
  cluster.add("xpoddisruptionbudgets", budget("evictions", { maxUnavailable: 1, deletePolicy: "Allow", selector }));
  const { results } = JSON.parse((await cluster.xpdb("doctor", "-ojson")).stdout);
  expect(results.filter(({ topic }) => topic === "budgets")).toMatchObject([
    {
      level: "warn",
      text: expect.stringMatching(
        /^budget default\/orders: It judges CloudNativePG's deletes.*not fail over.*scale-down/,
      ),
      fix: {
        command: expect.stringContaining(`patch xpdb orders --type=merge -p '{"spec":{"deletePolicy":"Allow"}}'`),
      },
    },
  ]);
});

function statusOf(pods) {
  const counts = { expectedPods: pods, currentHealthy: pods };
  const conditions = [{ type: "DisruptionAllowed", status: "True", reason: "SufficientPods", message: "" }];
  const clusters = [{ name: "a", reachable: true, ...counts }];
  return { ...counts, observedGeneration: 1, desiredHealthy: pods - 1, disruptionsAllowed: 1, clusters, conditions };
}

test("explain --all-nodes makes one dry run for each budget, and its answer holds for every node", async () => {
  await using cluster = startCluster();
  const nodes = range(20).map((index) => `node-${index}`);
  for (const name of nodes) cluster.add("nodes", node(name), "");
  for (const index of range(10)) {
    cluster.addApp(`db-${index}`, nodes.slice(0, index === 9 ? 15 : 20));
    cluster.addBudget(`db-${index}`, statusOf(20));
  }
  let dryRuns = 0;
  cluster.server.intercept = ({ url }) => {
    if (url.includes("/eviction")) dryRuns++;
    const message = 'admission webhook "eviction.x-pdb.form3.tech" denied the request: ProbeRefused: it lags';
    return /db-9-\d+\/eviction/.test(url) ? Response.json({ message }, { status: 429 }) : undefined;
  };
  const explained = JSON.parse((await cluster.xpdb("explain", "--all-nodes", "-ojson")).stdout).nodes;
  const refusalsOn = (name) =>
    explained.find((each) => each.node === name).pods.flatMap(({ allowed, reason }) => (allowed ? [] : reason));
  expect(nodes.map(refusalsOn)).toEqual(nodes.map((_, index) => (index < 15 ? ["ProbeRefused"] : [])));
  expect(dryRuns).toBe(10);
});

async function bytesThatAdoptReads(budgets) {
  await using cluster = startCluster();
  for (const index of range(budgets)) {
    cluster.addApp(`db-${index}`, ["node-1", "node-2"]);
    const spec = { minAvailable: 1, selector: { matchLabels: { app: `db-${index}` } } };
    cluster.add("poddisruptionbudgets", { metadata: { name: `db-${index}` }, spec });
  }
  let bytes = 0;
  cluster.server.intercept = async (request) => {
    if (request.headers.has("x-again")) return undefined;
    const headers = { ...Object.fromEntries(request.headers), "x-again": "1" };
    bytes += (await (await fetch(request.url, { headers, tls: { ca: pair.cert } })).bytes()).length;
  };
  const { stdout } = await cluster.xpdb("adopt");
  expect(stdout.match(/^ {2}maxUnavailable: 1$/gm)).toHaveLength(budgets);
  return bytes;
}

test("adopt reads about ten times the bytes for ten times the budgets", async () => {
  expect((await bytesThatAdoptReads(200)) / (await bytesThatAdoptReads(20))).toBeLessThan(11);
});

test.each([
  ["status"],
  ["doctor"],
  ["adopt"],
  ["explain", "--all-nodes"],
  ["freeze", "db", "--for=1h"],
  ["history", "db"],
  ["unmark"],
])("%s shows progress on a terminal while it waits, and then erases it", async (...args) => {
  await using cluster = startCluster();
  cluster.addBudget("db");
  const held = Promise.withResolvers();
  cluster.server.intercept = () => held.promise;
  let shown = "";
  const terminal = { data: (_, bytes) => (shown += bytes.toString()) };
  const env = { KUBECONFIG: cluster.config, NO_COLOR: "1" };
  const child = Bun.spawn([process.execPath, MAIN, ...args], { terminal, env });
  const piped = cluster.xpdb(...args);
  try {
    await eventually(() => expect(shown).toMatch(/\[K[A-Z][^\r]*: \d+ s$/), 10_000);
  } finally {
    held.resolve();
    await child.exited;
  }
  const { stdout, stderr } = await piped;
  const withoutErased = () => shown.replaceAll(/[^\n]*\r.\[K/g, "");
  const timeless = (text) => flat(text).replace(/\d/g, "");
  await eventually(() => expect(timeless(withoutErased())).toBe(timeless(stdout + stderr)), 3_000);
  child.terminal.close();
});
