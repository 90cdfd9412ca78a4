import { readFileSync } from "node:fs";
import { TIMES_REACHED } from "../../src/support/telemetry/rare-branches.js";
import { countBy, ROOT } from "../support/basics.js";

/** Every name that the source gives to `reach`. */
export const RARE_BRANCHES = [...new Bun.Glob("src/core/**/*.ts").scanSync({ cwd: ROOT, absolute: true })]
  .flatMap((file) => readFileSync(file, "utf8").match(/\breach\([^;]*;/g) ?? [])
  .flatMap((call) => call.match(/"[^"]+"/g).map((name) => JSON.parse(name)))
  .sort();

/** Returns a function that says how often each rare branch of the core has been reached since this call. */
export function countBranches() {
  TIMES_REACHED.clear();
  return () => Object.fromEntries(RARE_BRANCHES.map((branch) => [branch, TIMES_REACHED.get(branch) ?? 0]));
}

const table = (counts) => Object.entries(counts).map(([what, times]) => `${String(times).padStart(8)}  ${what}`);

export function describeCoverage(branches, findings) {
  const approvals = countBy(
    findings
      .map(({ excuse }) => (excuse ? `excused: ${excuse}` : "judged"))
      .sort()
      .reverse(),
  );
  return ["Rare branches reached:", ...table(branches), "Approvals:", ...table(approvals)].join("\n");
}
