// Has Spin search every run of protocol.pml. FAULTS sets how many faults one run may have.
import { expect, test } from "bun:test";
import { join } from "node:path";
import { scratchDirectory } from "../support/basics.js";
import { BIN } from "../support/control-planes.js";
import { output } from "../support/processes.js";

const FAULTS = process.env.FAULTS ?? "1";

/** Resolves to what Spin finds against each property: "nothing", or the kind of its first counterexample. */
async function check(properties, ...definitions) {
  using scratch = scratchDirectory();
  const options = { cwd: scratch.path };
  const model = join(import.meta.dir, "protocol.pml");
  await output(join(BIN, "spin"), [`-DFAULTS=${FAULTS}`, ...definitions, "-a", model], options);
  await output("gcc", ["-O1", "-w", "-DNOREDUCE", "-o", "pan", "pan.c"], options);
  const findings = [];
  for (const property of properties) {
    const report = await output("./pan", ["-a", "-m100000", "-w24", "-N", property], options);
    const isWhole = report.includes("errors: 0") && !/too small|not completed|out of memory/.test(report);
    findings.push(isWhole ? "nothing" : (/assertion violated|acceptance cycle/.exec(report)?.[0] ?? report));
  }
  return findings;
}

test("the budget holds, every reservation ends, and every wait with room passes", async () => {
  expect(await check(["budgetHolds", "reservationsEnd", "waitsPass"])).toEqual(["nothing", "nothing", "nothing"]);
});

test.each([
  ["a guard that counts before it reserves breaks the budget", "-DCOUNT_FIRST", "budgetHolds", "assertion violated"],
  ["a hold that never lapses stops the fleet", "-DHOLDS_LAPSE=false", "waitsPass", "acceptance cycle"],
  ["an unused approval that never lapses stays for good", "-DNO_LAPSE", "reservationsEnd", "acceptance cycle"],
])("%s", async (_, definition, property, finding) => {
  expect(await check([property], definition)).toEqual([finding]);
});
