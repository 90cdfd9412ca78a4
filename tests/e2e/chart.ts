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

let defaults: Promise<object[]> | undefined;

/** The rules that the chart grants in the whole cluster, and in the guard's own namespace. */
export async function chartRules() {
  defaults ??= renderChart();
  const rulesOf = async (wanted) =>
    (await defaults).filter(({ kind }) => kind === wanted).flatMap(({ rules }) => rules);
  return { cluster: await rulesOf("ClusterRole"), home: await rulesOf("Role") };
}
