import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { writeKeyPair } from "../../src/commands/demo/fleet.js";
import { reviewOf } from "../../src/sandbox/admit.js";
import { startApiServer } from "../../src/sandbox/api-server.js";
import { READY } from "../../src/sandbox/controllers.js";
import { budget, kubeconfig, podTemplate, statefulSet } from "../../src/sandbox/manifests.js";
import { insert } from "../../src/sandbox/writes.js";
import { issue } from "../../src/support/tls/issue.js";
import { eventually, markdown, range, scratchDirectory } from "../support/basics.js";
import { createReplica } from "../support/guards.js";
import { median, memoryMb, paced, quantile, spell, unstolen } from "./measure.js";
import { bulkyPod, evictionOf, review } from "./workload.js";

const [WARM_UP, SAMPLES] = [20, 80];
/** Room for every sample, each of which takes another pod. */
const ROOMY = { maxUnavailable: 500, pacing: "Parallel" };

function addSet(store, name, pods, labels, template = labels) {
  const set = statefulSet(name, pods);
  const { metadata } = insert(store, "statefulsets", "shop", {
    ...set,
    spec: { ...set.spec, template: podTemplate(template) },
  });
  for (const ordinal of range(pods))
    insert(store, "pods", "shop", { ...bulkyPod(`${name}-${ordinal}`, labels, metadata), status: READY });
}
const addBudget = (store, name, spec) => insert(store, "xpoddisruptionbudgets", "shop", budget(name, spec));

const budgets = (count, pods) => ({
  podOf: (index) => `app-${index % count}-${Math.floor(index / count)}`,
  fill(store) {
    for (const app of range(count).map((index) => `app-${index}`)) {
      addSet(store, app, pods, { app });
      addBudget(store, app, ROOMY);
    }
  },
});

const groups = (count) => ({
  podOf: (index) => `s${index}-0`,
  fill(store) {
    for (const shard of range(count).map((index) => `s${index}`)) addSet(store, shard, 1, { app: "db", shard });
    addBudget(store, "db", { ...ROOMY, groupBy: ["shard"] });
  },
});

/** A group whose label is not in the template is counted by its members. */
const members = (count) => ({
  podOf: (index) => `db-${index}`,
  fill(store) {
    addSet(store, "db", count, { app: "db", shard: "s" }, { app: "db" });
    addBudget(store, "db", { ...ROOMY, groupBy: ["shard"] });
  },
});

const waiters = (count) => ({
  expected: 429,
  podOf: () => "db-0",
  fill(store) {
    addSet(store, "db", 3, { app: "db" });
    addBudget(store, "db", { maxUnavailable: 0 });
  },
  /** A refused controller keeps its place without trying again. */
  async prepare(send, store) {
    const body = reviewOf({
      namespace: "shop",
      name: "db-1",
      dryRun: false,
      oldObject: store.get("pods", "shop", "db-1"),
    });
    for (const index of range(count - 1))
      await send(JSON.stringify({ ...body, request: { ...body.request, userInfo: { username: `user-${index}` } } }));
  },
});

/** Times decisions in the first of some simulated clusters. Only it has peers, since all share two cores. */
async function decisionsAmong(clusterCount, { fill, podOf, prepare, expected = "allowed" }) {
  await using cleanup = new AsyncDisposableStack();
  const directory = cleanup.use(scratchDirectory()).path;
  const authority = await issue({ commonName: "growth", days: 1, isAuthority: true });
  const pair = await issue({ commonName: "guard", hosts: ["127.0.0.1"], days: 1 }, authority);
  writeKeyPair(directory, pair, authority.cert);
  const replicas = range(clusterCount).map((index) =>
    Object.assign(createReplica({ clusterId: `c${index}`, certs: directory }), { quiet: true }),
  );
  const send = (body) => review(replicas[0], authority.cert, body, expected);
  for (const [index, replica] of [...replicas.entries()].reverse()) {
    const server = cleanup.adopt(startApiServer(pair), ({ stop }) => stop());
    insert(server.store, "namespaces", undefined, { metadata: { name: "shop" } });
    fill(server.store);
    const config = join(directory, `${index}.kubeconfig`);
    writeFileSync(config, kubeconfig("c", server.url, authority.cert, { token: server.token }));
    const peers = index === 0 ? replicas.slice(1).map(({ ports }) => `127.0.0.1:${ports.controller}`) : [];
    cleanup.defer(() => replica.stop("SIGKILL"));
    await replica.start(`--kubeconfig=${config}`, `--remote-endpoints=${peers}`);
    // Statuses are written before the cache is full, too.
    const isLoaded = async () =>
      !(await replica.metric("xpdb_cache_unproven")) && (await replica.metric("xpdb_budget_expected_pods")) > 0;
    await eventually(isLoaded, 180_000, 200);
    if (index === 0) await prepare?.(send, server.store);
  }
  await Bun.sleep(3_000);
  const decide = (index) => send(evictionOf("shop", podOf(index)));
  const samples = (await paced(range(WARM_UP + SAMPLES), decide, 100)).slice(WARM_UP);
  return [spell(median(samples), "ms"), spell(quantile(samples, 0.99), "ms"), spell(memoryMb(replicas[0]), "MB")];
}

export async function measureGrowth() {
  const rows = [];
  for (const [label, clusters, scenario] of [
    ["100 budgets of 1 pod", 3, budgets(100, 1)],
    ["the same in 10 clusters", 10, budgets(100, 1)],
    ["the same in 30 clusters", 30, budgets(100, 1)],
    ["1,000 budgets of 100 pods", 3, budgets(1_000, 100)],
    ["one budget of 100 groups", 3, groups(100)],
    ["one budget of 1,000 groups", 3, groups(1_000)],
    ["100 remembered members", 3, members(100)],
    ["1,000 remembered members", 3, members(1_000)],
    ["25 waiting clients (a refusal)", 3, waiters(25)],
    ["250 waiting clients (a refusal)", 3, waiters(250)],
  ]) {
    rows.push([label, ...(await unstolen(() => decisionsAmong(clusters, scenario)))]);
    console.log(rows.at(-1).join(" | "));
  }
  return { tables: { growth: markdown(["In each of 3 clusters", "Median", "p99", "Peak memory"], rows) } };
}
