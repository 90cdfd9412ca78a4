import { readdirSync } from "node:fs";
import { ROOT } from "../support/basics.js";
import { run } from "../support/processes.js";

const PLANT = ["--preload", "./tests/mutants/plant.ts"];
const planted = (name, args) => run(process.execPath, args, { cwd: ROOT, env: { MUTANT: name } });
const scripted = readdirSync(`${ROOT}/tests/simulation`)
  .filter((file) => file.endsWith(".test.ts") && file !== "simulation.test.ts")
  .map((file) => `./tests/simulation/${file}`);

/** The first test of `npm test` that the bug fails. The quickest go first. */
export async function caughtByTest(name) {
  for (const paths of [
    scripted,
    ["tests/unit", "reads.test", "follow.test"],
    ["tests/integration", "simulation.test"],
  ]) {
    const { stderr } = await planted(name, ["test", ...PLANT, "--bail", "--timeout", "30000", ...paths]);
    const [, failed] = /^\(fail\) (.*?)( \[[\d.]+ms\])?$/m.exec(stderr) ?? [];
    if (failed) return failed;
  }
}

/** What the oracle says of the first random schedule that the bug breaks. */
export async function caughtBySchedule(name, count, first = 1) {
  const { stdout } = await planted(name, [...PLANT, "tests/simulation/soak.ts", String(first), String(count)]);
  return /^seed \d+: .*/m.exec(stdout)?.[0];
}
