import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { markdown, ROOT } from "../support/basics.js";
import { median, quantile, spell, stolenShare } from "./measure.js";

const PAGE = join(ROOT, "docs/src/operations/performance.md");
const CHART = join(ROOT, "docs/src/assets/benchmark.svg");

const ratioOf = ({ results: [ours, theirs] }) => median(ours.samples) / median(theirs.samples);

export function comparison(compared) {
  const isAlone = compared[0].results.length === 1;
  const stolen = Math.max(...compared.flatMap(({ results }) => results.map(stolenShare)));
  const rows = compared.map((row) => {
    const { work, unit, goal, results, hasTail } = row;
    const figure = ({ samples }) =>
      spell(median(samples), unit) + (hasTail ? ` (p99 ${spell(quantile(samples, 0.99), unit)})` : "");
    const verdict = isAlone
      ? []
      : [Number(ratioOf(row).toPrecision(2)), goal ? `${goal}${ratioOf(row) > goal ? ", **missed**" : ""}` : ""];
    return [work, ...results.map(figure), ...verdict];
  });
  return (
    markdown(["Work", "Ours", ...(isAlone ? [] : ["Go original", "Ratio", "Goal"])], rows) +
    `\n\nThe host took at most ${(100 * stolen).toFixed(1)}% of the CPU during any of these.`
  );
}

/** Each pair of bars is scaled to the larger of the two. */
function chart(compared) {
  const groups = compared.map(({ work, unit, results }, index) => {
    const values = results.map(({ samples }) => median(samples));
    const bars = values.map((value, which) => {
      const [width, y] = [Math.max(2, (value / Math.max(...values)) * 380).toFixed(0), 22 + which * 18];
      const label = `${["ours", "Go original"][which]} ${spell(value, unit)}`;
      return `<rect y="${y}" width="${width}" height="14" rx="2" fill="${["#00796b", "#90a4ae"][which]}"/><text x="${Number(width) + 6}" y="${y + 12}">${label}</text>`;
    });
    return `<g transform="translate(16 ${10 + index * 66})"><text y="15" font-weight="600">${work}</text>${bars.join("")}</g>`;
  });
  const size = `viewBox="0 0 560 ${compared.length * 66 + 16}" font-family="sans-serif" font-size="13" fill="#263238"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size}>\n<title>Ours beside the Go original; shorter is better</title>\n<rect width="100%" height="100%" rx="4" fill="#fafafa"/>\n${groups.join("\n")}\n</svg>\n`;
}

/** Replaces the manual's tables that were measured, and the chart if the whole comparison was. */
export function publish(tables, compared) {
  let page = readFileSync(PAGE, "utf8");
  for (const [name, table] of Object.entries(tables)) {
    page = page.replace(
      new RegExp(`(<!-- bench: ${name} -->\\n).*?(<!-- end -->)`, "s"),
      (_, start, end) => `${start}\n${table}\n\n${end}`,
    );
  }
  writeFileSync(PAGE, page);
  if (tables.comparison) writeFileSync(CHART, chart(compared));
}
