import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { writeKeyPair } from "../../src/commands/demo/fleet.js";
import { startApiServer } from "../../src/sandbox/api-server.js";
import { kubeconfig } from "../../src/sandbox/manifests.js";
import { failure } from "../../src/sandbox/reply.js";
import { insert } from "../../src/sandbox/writes.js";
import { issue } from "../../src/support/tls/issue.js";
import { eventually, markdown, range, scratchDirectory } from "../support/basics.js";
import { createReplica } from "../support/guards.js";
import * as scenarios from "./growth-scenarios.js";
import { startGuardsInOneProcess } from "./guards-in-one-process.js";
import { median, memoryMb, paced, quantile, spell, unstolen } from "./measure.js";
import { evictionOf, review } from "./workload.js";

const WARM_UP = 20;
const EVERY_MS = 100;
const HOME = "default";
const { budgets, unguardedPods, owners, groups, members, nodes, namespaces, history, waiters } = scenarios;

const ROWS = [
  { label: "100 budgets of 3 pods", ...budgets(100, 3), samples: 280 },
  { label: "the same in 10 clusters", ...budgets(100, 3), clusters: 10 },
  { label: "the same in 30 clusters", ...budgets(100, 3), samples: 280, clusters: 30 },
  {
    label: "the same, with the 29 peers in one process",
    ...budgets(100, 3),
    samples: 280,
    clusters: 30,
    sharesProcess: true,
  },
  { label: "1,000 budgets of 3 pods", ...budgets(1_000, 3) },
  { label: "150 budgets of 100 pods", ...budgets(150, 100) },
  { label: "1,500 budgets of 100 pods", ...budgets(1_500, 100), samples: 280, relists: true },
  { label: "150,000 pods with no budget, beside the first row's", ...unguardedPods(150_000) },
  { label: "one budget of 100 pods", ...budgets(1, 100) },
  { label: "one budget of 1,000 pods", ...budgets(1, 1_000) },
  { label: "one budget of 100 owners", ...owners(100) },
  { label: "one budget of 1,000 owners", ...owners(1_000) },
  { label: "one budget of 100 groups", ...groups(100) },
  { label: "one budget of 1,000 groups", ...groups(1_000) },
  { label: "100 remembered members", ...members(100) },
  { label: "1,000 remembered members", ...members(1_000) },
  { label: "500 nodes, under `withinOneDomain`", ...nodes(500) },
  { label: "5,000 nodes", ...nodes(5_000) },
  { label: "3 namespaces in a budget's list", ...namespaces(3) },
  { label: "30 namespaces", ...namespaces(30) },
  { label: "30 entries in each budget's history", ...history(30) },
  { label: "300 entries", ...history(300) },
  { label: "25 waiting clients (a refusal)", ...waiters(25) },
  { label: "250 waiting clients (a refusal)", ...waiters(250) },
];

/** Statuses are written before the cache is full, too. */
const isLoaded = async (replica) =>
  !(await replica.metric("xpdb_cache_unproven")) && (await replica.metric("xpdb_budget_expected_pods")) > 0;

/** Returns the first of some simulated clusters. Only it has peers, since all share two cores. */
async function startClusters(cleanup, { clusters = 3, fill, expected = "allowed", sharesProcess }) {
  const directory = cleanup.use(scratchDirectory()).path;
  const authority = await issue({ commonName: "growth", days: 1, isAuthority: true });
  const pair = await issue({ commonName: "guard", hosts: ["127.0.0.1"], days: 1 }, authority);
  writeKeyPair(directory, pair, authority.cert);

  function startApi(index) {
    const server = cleanup.adopt(startApiServer(pair), ({ stop }) => stop());
    insert(server.store, "namespaces", undefined, { metadata: { name: "shop" } });
    fill(server.store);
    const config = join(directory, `${index}.kubeconfig`);
    writeFileSync(config, kubeconfig("c", server.url, authority.cert, { token: server.token }));
    return { server, config };
  }

  async function startCluster(index, peerPorts) {
    const { server, config } = startApi(index);
    const replica = Object.assign(createReplica({ clusterId: `c${index}`, certs: directory }), { quiet: true });
    cleanup.defer(() => replica.stop("SIGKILL"));
    const endpoints = peerPorts.map((port) => `127.0.0.1:${port}`);
    await replica.start(`--kubeconfig=${config}`, `--namespace=${HOME}`, `--remote-endpoints=${endpoints}`);
    await eventually(() => isLoaded(replica), 180_000, 200);
    const send = (body) => review(replica, authority.cert, body, expected);
    return { server, replica, send, kubeconfig: config, home: HOME };
  }

  const indexes = range(clusters).slice(1);
  if (sharesProcess) {
    const configs = indexes.map((index) => startApi(index).config);
    return await startCluster(0, await startGuardsInOneProcess(cleanup, directory, configs));
  }
  const peerPorts = [];
  for (const index of indexes) peerPorts.push((await startCluster(index, [])).replica.ports.controller);
  return await startCluster(0, peerPorts);
}

/** Expires the guard's next watch of pods, and decides from the first page of its new list to the last. */
async function duringRelist(server, decide) {
  let lastPageAt: number | undefined;
  let hasExpired = false;
  server.intercept = ({ url }) => {
    const { pathname, searchParams } = new URL(url);
    if (pathname !== "/api/v1/pods") return undefined;
    if (!searchParams.has("watch")) lastPageAt = performance.now();
    if (hasExpired || !searchParams.has("watch")) return undefined;
    hasExpired = true;
    return failure(410, "too old resource version");
  };
  await eventually(() => lastPageAt !== undefined, 30_000);
  const samples = [];
  while (performance.now() - lastPageAt < 2_000) samples.push(...(await paced([samples.length], decide)));
  return samples;
}

const requestFor = (peakMb) => `${64 * Math.ceil((peakMb * 1e6) / 2 ** 20 / 64)}Mi`;

async function measureRow(row) {
  const { label, podOf, prepare, samples = 80, relists } = row;
  await using cleanup = new AsyncDisposableStack();
  const cluster = await startClusters(cleanup, row);
  await prepare?.(cluster);
  await Bun.sleep(3_000);

  const decide = (index) => cluster.send(evictionOf("shop", podOf(index)));
  const figures = (times) => [
    spell(median(times), "ms"),
    spell(quantile(times, 0.99), "ms"),
    spell(memoryMb(cluster.replica), "MB"),
    requestFor(memoryMb(cluster.replica)),
  ];
  const rows = [[label, ...figures((await paced(range(WARM_UP + samples), decide, EVERY_MS)).slice(WARM_UP))]];
  if (relists) {
    const times = await duringRelist(cluster.server, (index) => decide(WARM_UP + samples + index));
    rows.push(["the same, while the pods are listed again", ...figures(times)]);
  }
  return rows;
}

export async function measureGrowth() {
  const rows = [];
  for (const row of ROWS) {
    const measured = await unstolen(() => measureRow(row));
    for (const cells of measured) console.log(cells.join(" | "));
    rows.push(...measured);
  }
  return { tables: { growth: markdown(["In each of 3 clusters", "Median", "p99", "Peak memory", "Request"], rows) } };
}
