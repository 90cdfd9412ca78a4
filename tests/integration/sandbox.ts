import { createClient } from "@connectrpc/connect";
import { createGrpcTransport, Http2SessionManager } from "@connectrpc/connect-node";
import { StateService } from "../../gen/state/v1/state_pb.js";
import { startFleet } from "../../src/commands/demo/fleet.js";
import { writeFleetKubeconfig } from "../../src/commands/demo/installation.js";
import { deploy, NAMESPACE } from "../../src/commands/demo/story.js";
import { reviewOf } from "../../src/sandbox/admit.js";
import { issue } from "../../src/support/tls/issue.js";
import { eventually, metric } from "../support/basics.js";
import { clientFor } from "../support/client.js";
import { runFromSource } from "../support/commands.js";

export const SCOPE = { namespace: NAMESPACE, labelSelector: { matchLabels: { app: "db" } } };
export const evictionOf = (name, more) =>
  reviewOf({ namespace: NAMESPACE, name, dryRun: false, eviction: {}, ...more });

/** Simulated clusters, each with 3 Ready pods of shop/db under maxUnavailable: 1, and a real guard in this process. */
export async function startSandbox({ names = ["a", "b"], args, peers } = {}) {
  const logs = [];
  const fleet = await startFleet({
    names,
    args,
    peers,
    onLog: (cluster, line) => logs.push({ cluster, ...JSON.parse(line) }),
  });
  const sessions = [];
  const ca = fleet.authority.cert;
  const leafFor = (commonName, more, issuer = fleet.authority) =>
    issue({ commonName, hosts: ["127.0.0.1"], days: 1, ...more }, issuer);
  await Promise.all(fleet.clusters.map(deploy));
  const clusters = fleet.clusters.map((cluster) => {
    const { ports } = cluster.guard;
    const post = (body, options, port = ports.webhook) =>
      fetch(`https://127.0.0.1:${port}/validate?timeout=2s`, {
        method: "POST",
        body,
        tls: { ca },
        ...options,
      });
    return {
      ...clientFor(cluster.api, NAMESPACE),
      ...cluster,
      post,
      review: async (review) => (await (await post(JSON.stringify(review))).json()).response,
      metric: (name, labels) => metric(ports.metrics, name, labels),
      rpc(identity, service = StateService) {
        const baseUrl = `https://127.0.0.1:${ports.controller}`;
        const sessionManager = new Http2SessionManager(baseUrl, {}, { ...identity, ca });
        sessions.push(sessionManager);
        return createClient(service, createGrpcTransport({ baseUrl, sessionManager }));
      },
    };
  });
  for (const cluster of clusters)
    await eventually(
      async () =>
        (await cluster.evict("db-0", true)) &&
        logs.at(-1).budget === "db" &&
        (await cluster.metric("xpdb_cache_age_seconds")) < 8,
    );
  const kubeconfig = writeFleetKubeconfig(fleet.clusters, NAMESPACE);
  return {
    kubeconfig,
    /** Runs a command with a context for each cluster. */
    xpdb: (...words) => runFromSource(words, { env: { KUBECONFIG: kubeconfig } }),
    ...Object.fromEntries(clusters.map((cluster) => [cluster.name, cluster])),
    authority: fleet.authority,
    logs,
    leafFor,
    async [Symbol.asyncDispose]() {
      for (const session of sessions) session.abort();
      await fleet.stop();
    },
  };
}
