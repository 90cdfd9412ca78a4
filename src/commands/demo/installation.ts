import { readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import crd from "../../../deploy/chart/crds/xpoddisruptionbudgets.yaml";
import { insert } from "../../sandbox/writes.js";
import { rejectionsOf, withoutNulls } from "../check/crd-rules.js";
import { formatPath } from "../check/problem.js";
import type { SimulatedCluster } from "./fleet.js";

/** Stores what the chart would have made for the guard that runs, so that doctor can check it as it would a real one. */
export function describeInstallation({ apiServer: { store }, directory, args }: SimulatedCluster): void {
  const [namespace, name] = ["kube-system", "x-pdb"];
  const data = Object.fromEntries(
    ["ca.crt", "tls.crt", "tls.key"].map((file) => [file, readFileSync(join(directory, file), "base64")]),
  );
  const container = { command: ["/x-pdb"], args, volumeMounts: [{ name: "certs", mountPath: directory }] };
  const spec = { containers: [container], volumes: [{ name: "certs", secret: { secretName: name } }] };
  insert(store, "customresourcedefinitions", undefined, crd);
  insert(store, "secrets", namespace, { metadata: { name }, data });
  insert(store, "deployments", namespace, {
    ...{ apiVersion: "apps/v1", kind: "Deployment", metadata: { name } },
    spec: { replicas: 1, template: { spec } },
    status: { observedGeneration: 1, replicas: 1, updatedReplicas: 1, readyReplicas: 1 },
  });
}

/** Has the simulated API server refuse the budgets that a real one would. */
export function enforceCrd({ apiServer }: SimulatedCluster): void {
  apiServer.validate = (plural, object) => {
    const problems = plural === "xpoddisruptionbudgets" ? rejectionsOf(withoutNulls(object)).problems : [];
    return problems.map(({ path, message }) => `${formatPath(path)}: ${message}`).join(" ") || undefined;
  };
}

/** Writes one kubeconfig with a context for each cluster, and returns its path. */
export function writeFleetKubeconfig(clusters: readonly SimulatedCluster[], namespace: string): string {
  const path = join(dirname(clusters[0]?.directory ?? "."), "kubeconfig");
  const each = (entry: (cluster: SimulatedCluster) => object): object[] =>
    clusters.map((cluster) => ({ name: cluster.name, ...entry(cluster) }));
  const config = {
    ...{ apiVersion: "v1", kind: "Config", "current-context": clusters[0]?.name },
    contexts: each(({ name }) => ({ context: { cluster: name, user: name, namespace } })),
    clusters: each(({ name, apiServer }) => ({
      cluster: { server: apiServer.url, "certificate-authority": `${name}/ca.crt` },
    })),
    users: each(({ name }) => ({ user: { tokenFile: `${name}/token` } })),
  };
  writeFileSync(path, JSON.stringify(config), { mode: 0o600 });
  return path;
}
