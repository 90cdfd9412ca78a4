import { timesReached } from "../../src/core/budget/rare-branches.js";
import { countBy } from "../support/basics.js";

/** Returns a function that says how often each rare branch of the core has been reached since this call. */
export function countBranches() {
  const before = timesReached();
  return () =>
    Object.fromEntries(Object.entries(timesReached()).map(([branch, times]) => [branch, times - before[branch]]));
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
