import { join } from "node:path";
import { type Parsed, refuseExtra, UsageError, type Values } from "../shared/parse-flags.js";
import { print } from "../shared/terminal.js";
import type { CERTS_FLAGS } from "./flags.js";
import { writeOutputs } from "./folder.js";
import { parseMembers } from "./members.js";
import { planFiles } from "./plan.js";

function nextStep({ out, format, namespace }: Values<typeof CERTS_FLAGS>, hasClusters: boolean): string[] {
  const folder = join(out, "NAME");
  if (!hasClusters) return [`Next, give each probe what is in ${folder}.`];
  if (format === "files") {
    return [
      "Next, start the guard of each cluster NAME with:",
      `  --controller-certs-dir=${folder}/controller`,
      `  --webhook-certs-dir=${folder}/webhook`,
    ];
  }
  return [
    "Next, in each cluster NAME whose files were written:",
    `  kubectl create namespace ${namespace}`,
    `  kubectl apply -f ${folder}/secrets.yaml`,
    `  helm upgrade --install x-pdb deploy/chart -n ${namespace} \\`,
    `    -f ${folder}/values.yaml -f YOUR-VALUES.yaml`,
  ];
}

export async function run({ flags, positionals }: Parsed<typeof CERTS_FLAGS>): Promise<number> {
  refuseExtra(positionals);
  const [clusters, probes] = [parseMembers("cluster", flags.cluster), parseMembers("probe", flags.probe)];
  const names = [...clusters, ...probes].map(({ name }) => name);
  if (names.length === 0) throw new UsageError("name at least one --cluster NAME=HOST");
  if (new Set(names).size < names.length) throw new UsageError("each cluster and probe needs a name of its own");
  const { outputs, kept } = await planFiles(clusters, probes, flags);
  writeOutputs(outputs, print);
  for (const key of kept) print(`kept  ${key} (--renew issues a new one)`);
  print(["", ...nextStep(flags, clusters.length > 0)].join("\n"));
  return 0;
}
