import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { within } from "../../src/support/time/deadline.js";
import { systemClock } from "../../src/support/time/system-clock.js";

export const ROOT = join(import.meta.dir, "../..");

export const timed = (work, ms = 20_000) => within(systemClock, ms, undefined, work);

/** Repeats `check` until it neither throws nor returns false. For what happens by itself, a little later. */
export async function eventually(check, ms = 20_000, everyMs = 50) {
  for (const end = performance.now() + ms; ; await Bun.sleep(everyMs)) {
    try {
      const value = await check();
      if (value !== false) return value;
      throw new Error(`still false after ${ms} ms: ${check}`);
    } catch (error) {
      if (performance.now() > end) throw error;
    }
  }
}

export function scratchDirectory() {
  const path = mkdtempSync(join(tmpdir(), "x-pdb-test-"));
  return { path, [Symbol.dispose]: () => rmSync(path, { recursive: true, force: true }) };
}

export const range = (count) => Array.from({ length: count }, (_, index) => index);

/** How often each value occurs. */
export function countBy(values) {
  const counts = {};
  for (const value of values) counts[value] = (counts[value] ?? 0) + 1;
  return counts;
}

/** The sum of the samples of one metric whose labels contain `labels`. */
export async function metric(port, name, labels = "") {
  const text = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  const lines = text.split("\n").filter((line) => line.split(/[{ ]/)[0] === name && line.includes(labels));
  return lines.length > 0 ? lines.reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0) : undefined;
}

export function markdown(header, rows) {
  return [header, header.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}

/** Text without its line breaks, which depend on the width. */
export const flat = (text) => text.replace(/\s+/g, " ").trim();

/** Throws unless the text fits 80 columns. A line of one word, such as a long path, cannot be helped. */
export function expectNarrow(text) {
  const wide = text.split("\n").filter((line) => line.length > 80 && /\S +[^\s\\]/.test(line));
  if (wide.length > 0) throw new Error(`these lines are wider than 80 columns:\n${wide.join("\n")}`);
}
