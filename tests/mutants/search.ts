import { ROOT } from "../support/basics.js";
import { run } from "../support/processes.js";

const PLANT = ["--preload", "./tests/mutants/plant.ts"];
const planted = (name, args) => run(process.execPath, args, { cwd: ROOT, env: { MUTANT: name } });

/** The first test that the bug fails. The quickest suites go first. */
export async function caughtByTest(name) {
  for (const suite of ["unit", "simulation", "integration", "schedules"]) {
    const { code, stderr } = await planted(name, ["test", ...PLANT, "--bail", "--timeout", "30000", `tests/${suite}/`]);
    if (code !== 0)
      return /^\(fail\) (.*?)( \[[\d.]+ms\])?$/m.exec(stderr)?.[1] ?? `tests/${suite}, which did not finish`;
  }
}

/** What the oracle says of the first random schedule that the bug breaks. */
export async function caughtBySchedule(name, count, first = 1) {
  const { stdout } = await planted(name, [...PLANT, "tests/simulation/soak.ts", String(first), String(count)]);
  return /^seed \d+: .*/m.exec(stdout)?.[0];
}
