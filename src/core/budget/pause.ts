// Freezes and windows. They only add refusals, whatever room there is.
import { type Budget, titleOf } from "./budget.js";
import { isCounted, type Row } from "./counts.js";
import { longestFreeze, parseTime } from "./freeze.js";
import { quoted, spellDuration } from "./text.js";
import { refuse, type Verdict } from "./verdict.js";

/** The row of the cluster whose freeze lasts longest. */
function frozenRow(rows: readonly Row[]): Row | undefined {
  const counted = rows.filter(isCounted);
  const longest = longestFreeze(counted.map(({ counts }) => counts.freeze));
  return longest && counted.find(({ counts }) => counts.freeze === longest);
}

export function isPaused(rows: readonly Row[]): boolean {
  return rows.some((row) => isCounted(row) && (row.counts.freeze ?? row.counts.closedUntil) !== undefined);
}

export function freezeRefusal(budget: Budget, rows: readonly Row[]): Verdict | undefined {
  const row = frozenRow(rows);
  if (!row || !isCounted(row) || !row.counts.freeze) return undefined;
  const { until, leftMs } = row.counts.freeze;
  const frozen = `${titleOf(budget)} is frozen in cluster ${row.cluster} until`;
  if (parseTime(until) === undefined) {
    return refuse(
      "Frozen",
      `${frozen} ${quoted(until)}, which is not a time. It lifts with x-pdb thaw in that cluster.`,
    );
  }
  const when = leftMs === undefined ? "then" : `in ${spellDuration(leftMs)}`;
  return refuse("Frozen", `${frozen} ${until}. It lifts ${when}, or with x-pdb thaw in that cluster.`);
}

/** Only the windows of the cluster that decides apply, and that is the first row. */
export function windowRefusal(budget: Budget, [own]: readonly Row[]): Verdict | undefined {
  const opensAt = own && isCounted(own) && own.counts.closedUntil;
  if (!opensAt) return undefined;
  return refuse("OutsideWindow", `${titleOf(budget)} lets pods go only in its windows. The next opens at ${opensAt}.`);
}
