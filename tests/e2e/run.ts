// Runs the suite. Most files mostly wait, so they run in two lanes, each on control planes of its own.
import { readdirSync } from "node:fs";
import { ROOT } from "../support/basics.js";
import { run } from "../support/processes.js";

/** These race against a short timeout or a client's writes, and need both cores for it. */
const ALONE = ["load", "large-input", "budget", "mixed-fleet", "quorum"];
/** About half of the rest, by the time that they take. */
const FIRST_LANE = [
  "long-waits",
  "slow-commits",
  "hints",
  "delete-policies",
  "shapes",
  "namespaces",
  "upgrade",
  "turns",
  "clients",
];
const all = readdirSync(import.meta.dir).flatMap((file) => /^(.*)\.test\.ts$/.exec(file)?.[1] ?? []);
const rest = all.filter((name) => ![...ALONE, ...FIRST_LANE].includes(name));

async function runLane(names, index) {
  const files = names.map((name) => `./tests/e2e/${name}.test.ts`);
  const args = ["test", "--timeout", "180000", "--preload", "./tests/e2e/teardown.ts", ...files];
  const { code, stdout, stderr } = await run(process.execPath, args, { cwd: ROOT, env: { LANE: String(index) } });
  console.log(stdout + stderr);
  return { code, names, output: stdout + stderr };
}

const lanes = await Promise.all([FIRST_LANE, rest].map(runLane));
lanes.push(await runLane(ALONE, 0));
const failed = lanes.filter(({ code }) => code !== 0);

// Failures are repeated last, without the tests that passed, since a long log is often cut to its end.
for (const { code, names, output } of failed)
  console.log(`These files ended with code ${code}: ${names.join(", ")}\n${output.replaceAll(/^\(pass\).*\n/gm, "")}`);
process.exitCode = Number(failed.length > 0);
