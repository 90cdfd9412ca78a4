import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { writeKeyPair } from "../../src/demo/fleet.js";
import { startApiServer } from "../../src/sandbox/api-server.js";
import { READY } from "../../src/sandbox/controllers.js";
import { budget, kubeconfig, statefulSet } from "../../src/sandbox/manifests.js";
import { insert } from "../../src/sandbox/writes.js";
import { issue } from "../../src/tls/issue.js";
import { eventually, markdown, range, scratchDirectory } from "../support/basics.js";
import { createReplica } from "../support/guards.js";
import { median, memoryMb, paced, quantile, spell } from "./measure.js";
import { bulkyPod, evictionOf, review } from "./workload.js";

function fill(store, apps, pods) {
  insert(store, "namespaces", undefined, { metadata: { name: "shop" } });
  for (const name of range(apps).map((index) => `app-${index}`)) {
    const { metadata } = insert(store, "statefulsets", "shop", statefulSet(name, pods));
    insert(store, "xpoddisruptionbudgets", "shop", budget(name, { maxUnavailable: 1 }));
    for (const ordinal of range(pods))
      insert(store, "pods", "shop", { ...bulkyPod(`${name}-${ordinal}`, { app: name }, metadata), status: READY });
  }
}

/** Times 100 approvals in the first of some simulated clusters. Only it has peers, since all share two cores. */
async function approvalsAmong(clusterCount, apps, pods) {
  await using cleanup = new AsyncDisposableStack();
  const directory = cleanup.use(scratchDirectory()).path;
  const authority = await issue({ commonName: "growth", days: 1, isAuthority: true });
  const pair = await issue({ commonName: "guard", hosts: ["127.0.0.1"], days: 1 }, authority);
  writeKeyPair(directory, pair, authority.cert);
  const replicas = range(clusterCount).map((index) =>
    Object.assign(createReplica({ clusterId: `c${index}`, certs: directory }), { quiet: true }),
  );
  for (const [index, replica] of [...replicas.entries()].reverse()) {
    const server = cleanup.adopt(startApiServer(pair), ({ stop }) => stop());
    fill(server.store, apps, pods);
    const config = join(directory, `${index}.kubeconfig`);
    writeFileSync(config, kubeconfig("c", server.url, authority.cert, { token: server.token }));
    const peers = index === 0 ? replicas.slice(1).map(({ ports }) => `127.0.0.1:${ports.controller}`) : [];
    cleanup.defer(() => replica.stop("SIGKILL"));
    await replica.start(`--kubeconfig=${config}`, `--remote-endpoints=${peers}`);
    await eventually(async () => (await replica.metric("xpdb_budget_expected_pods")) > 0, 180_000, 500);
  }
  await Bun.sleep(10_000);
  const approve = (index) => review(replicas[0], authority.cert, evictionOf("shop", `app-${index % 25}-0`), "allowed");
  const samples = (await paced(range(125), approve)).slice(25);
  return [spell(median(samples), "ms"), spell(quantile(samples, 0.99), "ms"), spell(memoryMb(replicas[0]), "MB")];
}

export async function measureGrowth() {
  const rows = [];
  for (const [clusters, apps, pods] of [
    [3, 25, 100],
    [3, 1_000, 100],
    [3, 25, 3],
    [10, 25, 3],
    [30, 25, 3],
  ]) {
    rows.push([
      clusters,
      (apps * pods).toLocaleString("en"),
      apps.toLocaleString("en"),
      clusters * pods,
      ...(await approvalsAmong(clusters, apps, pods)),
    ]);
  }
  const header = [
    "clusters",
    "pods in each",
    "budgets",
    "pods under one budget",
    "an approval, median",
    "p99",
    "peak memory",
  ];
  return { tables: { growth: markdown(header, rows) } };
}
