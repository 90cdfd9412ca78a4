import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { markdown, ROOT } from "../support/basics.js";
import { median, quantile, spell, stolenShare } from "./measure.js";
import { RIVAL } from "./programs.js";

const PAGE = join(ROOT, "docs/src/operations/performance.md");

const ratioOf = ({ results: [ours, theirs] }) => median(ours.samples) / median(theirs.samples);

export function comparison(compared) {
  const isAlone = compared[0].results.length === 1;
  const stolen = Math.max(...compared.flatMap(({ results }) => results.map(stolenShare)));
  const rows = compared.map((row) => {
    const { work, unit, results, hasTail } = row;
    const figure = ({ samples }) =>
      spell(median(samples), unit) + (hasTail ? ` (p99 ${spell(quantile(samples, 0.99), unit)})` : "");
    return [work, ...results.map(figure), ...(isAlone ? [] : [Number(ratioOf(row).toPrecision(2))])];
  });
  return (
    markdown(["Work", "Ours", ...(isAlone ? [] : [RIVAL.title, "Ratio"])], rows) +
    `\n\nThe host took at most ${(100 * stolen).toFixed(1)}% of the CPU during any of these.`
  );
}

/** Replaces the manual's tables that were measured. */
export function publish(tables) {
  let page = readFileSync(PAGE, "utf8");
  for (const [name, table] of Object.entries(tables)) {
    page = page.replace(
      new RegExp(`(<!-- bench: ${name} -->\\n).*?(<!-- end -->)`, "s"),
      (_, start, end) => `${start}\n${table}\n\n${end}`,
    );
  }
  writeFileSync(PAGE, page);
}
