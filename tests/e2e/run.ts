// Runs the suite. The files that mostly wait run beside others, on control planes of their own.
import { readdirSync } from "node:fs";
import { ROOT } from "../support/basics.js";
import { run } from "../support/processes.js";

/** These race against the webhook's timeout, and need both cores for it. */
const ALONE = [
  "load",
  "large-input",
  "managed",
  "budget",
  "shapes",
  "namespaces",
  "upgrade",
  "mixed-fleet",
  "quorum",
  "turns",
  "clients",
];
const WAITING = ["long-waits", "slow-commits", "hints", "delete-policies"];
const all = readdirSync(import.meta.dir).flatMap((file) => /^(.*)\.test\.ts$/.exec(file)?.[1] ?? []);
const rest = all.filter((name) => ![...ALONE, ...WAITING].includes(name));

async function runLane(names, index) {
  const files = names.map((name) => `./tests/e2e/${name}.test.ts`);
  const args = ["test", "--timeout", "180000", "--preload", "./tests/e2e/teardown.ts", ...files];
  const { code, stdout, stderr } = await run(process.execPath, args, { cwd: ROOT, env: { LANE: String(index) } });
  console.log(stdout + stderr);
  return { code, names, output: stdout + stderr };
}

const lanes = await Promise.all([WAITING, rest].map(runLane));
lanes.push(await runLane(ALONE, 0));
const failed = lanes.filter(({ code }) => code !== 0);

// Failures are repeated last, without the tests that passed, since a long log is often cut to its end.
for (const { code, names, output } of failed)
  console.log(`These files ended with code ${code}: ${names.join(", ")}\n${output.replaceAll(/^\(pass\).*\n/gm, "")}`);
process.exitCode = Number(failed.length > 0);
