// Usage: main.ts [--write] [section...]. --write puts the results into the manual.

import { cpus } from "node:os";
import { startControlPlanes } from "../support/control-planes.js";
import { REFERENCE } from "../support/guards.js";
import { measureGrowth } from "./growth.js";
import { measureLargeCluster } from "./large-cluster.js";
import { createLatencyApps, measureLatency, measureMemoryStore } from "./latency.js";
import { measureMaintenance } from "./maintenance.js";
import { createPrograms, RIVAL } from "./programs.js";
import { comparison, publish } from "./report.js";
import { measureSustained } from "./sustained.js";
import { measureFootprint, measureThroughput } from "./throughput.js";

const COMPARING = ["latency", "throughput", "footprint"];
const WITH_OWN_CLUSTERS = ["large-cluster", "maintenance", "growth"];
// Those that crowd the first cluster come after those that must not have it crowded.
const SECTIONS = {
  latency: measureLatency,
  "memory-store": measureMemoryStore,
  throughput: measureThroughput,
  footprint: measureFootprint,
  sustained: measureSustained,
  "large-cluster": measureLargeCluster,
  maintenance: measureMaintenance,
  growth: measureGrowth,
};
const asked = process.argv.slice(2).filter((argument) => argument !== "--write");
const unknown = asked.find((name) => name !== "all" && !(name in SECTIONS));
if (unknown) throw new Error(`${unknown} is not "all" or one of: ${Object.keys(SECTIONS).join(", ")}`);
const wanted = Object.keys(SECTIONS).filter(
  (name) => asked.includes("all") || (asked.length > 0 ? asked : COMPARING).includes(name),
);

const hasReference = REFERENCE !== undefined && RIVAL.executable === REFERENCE;
if (process.env.BENCH_RELEASE && process.argv.includes("--write"))
  throw new Error("the manual shows no earlier release, so BENCH_RELEASE cannot go with --write");
const machine = `Measured on ${cpus().length} cores of ${cpus()[0].model}, shared by every process, with Bun ${Bun.version}.`;
console.log(machine + (RIVAL.executable ? "" : " XPDB_REFERENCE is unset, so ours runs alone."));
const world = wanted.some((name) => !WITH_OWN_CLUSTERS.includes(name))
  ? await startControlPlanes({ controllers: false, fsync: true })
  : undefined;
const programs = world && (await createPrograms(world));
if (world) await createLatencyApps(world);
const compared = [];
const tables = {};
for (const name of wanted) {
  console.log(`Measuring ${name}...`);
  if (WITH_OWN_CLUSTERS.includes(name)) await world?.stop();
  const result = await SECTIONS[name](world, programs);
  compared.push(...(result.compared ?? []));
  Object.assign(tables, result.tables);
}
await world?.stop();

for (const table of [...(compared.length > 0 ? [comparison(compared)] : []), ...Object.values(tables)])
  console.log(`\n${table}`);
if (hasReference && wanted.includes("throughput"))
  console.log("\nThe Go original limits its own API calls to 20 a second, which explains its 200 deletes.");
if (process.argv.includes("--write")) {
  const isWhole = hasReference && COMPARING.every((name) => wanted.includes(name));
  publish({ machine, ...tables, ...(isWhole && { comparison: comparison(compared) }) });
}
process.exit(0);
