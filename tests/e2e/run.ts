// Runs the suite. Most of it is waiting, so files run in lanes side by side, each with control planes of its own.
import { readdirSync } from "node:fs";
import { ROOT } from "../support/basics.js";
import { run } from "../support/processes.js";

/** These need both cores, and would make the others miss their webhooks' timeouts. */
const ALONE = ["load", "large-input", "managed"];
const LANES = [
  ["long-waits", "budget", "owners"],
  ["slow-commits", "outages", "status", "mixed-fleet"],
];
const all = readdirSync(import.meta.dir).flatMap((file) => /^(.*)\.test\.ts$/.exec(file)?.[1] ?? []);
const rest = all.filter((name) => ![...ALONE, ...LANES.flat()].includes(name));

async function runLane(names, index) {
  const files = names.map((name) => `./tests/e2e/${name}.test.ts`);
  const args = ["test", "--timeout", "180000", "--preload", "./tests/e2e/teardown.ts", ...files];
  const { code, stdout, stderr } = await run(process.execPath, args, { cwd: ROOT, env: { LANE: String(index) } });
  console.log(stdout + stderr);
  return code;
}

const codes = [...(await Promise.all([...LANES, rest].map(runLane))), await runLane(ALONE, 0)];
process.exitCode = Number(codes.some((code) => code !== 0));
