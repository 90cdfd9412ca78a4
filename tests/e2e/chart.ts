import { join } from "node:path";
import { loadAll } from "js-yaml";
import { ROOT } from "../support/basics.js";
import { BIN } from "../support/control-planes.js";
import { output, run } from "../support/processes.js";

export const CHART = join(ROOT, "deploy/chart");
export const helm = (args, options) => run(join(BIN, "helm"), args, options);

/** The objects that the chart makes of these values. */
export async function renderChart(values = {}, release = "x-pdb", namespace = "x-pdb") {
  const args = ["template", release, CHART, "-n", namespace, "-f", "-"];
  return loadAll(await output(join(BIN, "helm"), args, { input: JSON.stringify(values) })).filter(Boolean);
}

/** The rules of the roles that are bound, which are the guard's. */
export function guardRulesIn(objects) {
  const bound = objects.flatMap(({ roleRef }) => roleRef?.name ?? []);
  const rulesOf = (wanted) =>
    objects
      .filter(({ kind, metadata }) => kind === wanted && bound.includes(metadata.name))
      .flatMap(({ rules }) => rules);
  return { cluster: rulesOf("ClusterRole"), home: rulesOf("Role") };
}

let defaults: Promise<object[]> | undefined;

/** The rules that the chart grants in the whole cluster, and in the guard's own namespace. */
export async function chartRules() {
  defaults ??= renderChart();
  return guardRulesIn(await defaults);
}
