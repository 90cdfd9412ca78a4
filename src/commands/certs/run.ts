import { join } from "node:path";
import { CHART } from "../../kube/reads/crd.js";
import { type Parsed, refuseExtra, UsageError } from "../shared/parse-flags.js";
import { print } from "../shared/terminal.js";
import type { CERTS_FLAGS } from "./flags.js";
import { type Cluster, resolveFleet } from "./fleet.js";
import { storedClusters, writeOutputs } from "./folder.js";
import { parseMembers } from "./members.js";
import { planFiles } from "./plan.js";

function nextStep(out: string, clusters: readonly Cluster[]): string[] {
  const folder = join(out, "NAME");
  if (clusters.length === 0) return [`Next, give each probe what is in ${folder}.`];
  if (clusters.every(({ format }) => format === "files")) {
    return [
      "Next, start the guard of each cluster NAME with:",
      `  --controller-certs-dir=${folder}/controller`,
      `  --webhook-certs-dir=${folder}/webhook`,
    ];
  }
  const [shared, another] = new Set(clusters.map(({ service }) => service.namespace));
  const namespace = another ? "NAMESPACE" : shared;
  return [
    "Next, for each cluster NAME whose files were written, with its CONTEXT:",
    `  kubectl --context CONTEXT create namespace ${namespace}`,
    `  kubectl --context CONTEXT apply -f ${folder}/secrets.yaml`,
    `  helm --kube-context CONTEXT upgrade --install x-pdb \\`,
    `    ${CHART} -n ${namespace} \\`,
    `    -f ${folder}/values.yaml -f YOUR-VALUES.yaml`,
  ];
}

export async function run({ flags, positionals }: Parsed<typeof CERTS_FLAGS>): Promise<number> {
  refuseExtra(positionals);
  const [clusters, probes] = [parseMembers("cluster", flags.cluster), parseMembers("probe", flags.probe)];
  const names = [...clusters, ...probes].map(({ name }) => name);
  if (names.length === 0 && storedClusters(flags.out).length === 0)
    throw new UsageError("name at least one --cluster NAME=HOST");
  if (new Set(names).size < names.length) throw new UsageError("each cluster and probe needs a name of its own");

  const service = { name: flags.service, namespace: flags.namespace };
  const fleet = resolveFleet(flags.out, { clusters, probes, format: flags.format, service });
  const { outputs, kept } = await planFiles(fleet, flags);
  writeOutputs(outputs, print);
  for (const key of kept) print(`kept  ${key} (--renew issues a new one)`);
  print("");
  for (const cluster of fleet.clusters)
    print(`The webhook of ${cluster.name} must be the Service ${cluster.service.namespace}/${cluster.service.name}.`);
  print(nextStep(flags.out, fleet.clusters).join("\n"));
  return 0;
}
