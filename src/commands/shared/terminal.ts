import { writeSync } from "node:fs";
import { progress } from "./progress.js";

const CODES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33 } as const;
const MAX_PROSE_WIDTH = 100;
export type Style = keyof typeof CODES;

function isTerminal(): boolean {
  return process.stdout.isTTY === true && process.env.TERM !== "dumb";
}

export function paint(style: Style, text: string): string {
  return isTerminal() && !process.env.NO_COLOR ? `\x1b[${CODES[style]}m${text}\x1b[0m` : text;
}

/** Synchronous, so that nothing is lost at exit. A reader that has left, such as `head`, ends the program. */
export function print(text = ""): void {
  progress.erase();
  const bytes = Buffer.from(`${text}\n`);
  for (let done = 0; done < bytes.length; ) {
    try {
      done += writeSync(1, bytes, done);
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code === "EPIPE") process.exit(0);
      if (code !== "EAGAIN") throw error;
      Bun.sleepSync(1);
    }
  }
}

export function printError(text: string): void {
  progress.erase();
  console.error(text);
}

/** Aligns columns as kubectl does. */
export function table(rows: readonly (readonly string[])[]): string[] {
  const widths: number[] = [];
  for (const row of rows) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, Bun.stringWidth(cell));
  }
  const padded = (cell: string, column: number): string =>
    cell + " ".repeat((widths[column] ?? 0) - Bun.stringWidth(cell));
  return rows.map((row) => row.map(padded).join("   ").trimEnd());
}

/** Output that goes to a pipe or a log is laid out for 80 columns. */
export function terminalWidth(): number {
  return process.stdout.columns || 80;
}

/** Breaks a paragraph at spaces, to fit a terminal or a log. */
export function wrap(text: string, indent: string, columns = Math.min(terminalWidth(), MAX_PROSE_WIDTH)): string {
  const width = Math.max(40, columns - indent.length);
  const lines = text.match(new RegExp(`\\S.{0,${width - 1}}(?= |$)|\\S+`, "g")) ?? [];
  return lines.map((line) => indent + line).join("\n");
}

/** A table whose last column is prose, which is wrapped to fit. */
export function tableWithProse(rows: readonly (readonly string[])[]): string[] {
  return table(rows.map((row) => [...row.slice(0, -1), "."])).map((line, at) => {
    const start = line.slice(0, -1);
    return start + wrap(rows[at]?.at(-1) ?? "", " ".repeat(Bun.stringWidth(start))).trimStart();
  });
}

/** Breaks a command between its words, with backslashes, so that it fits and can still be pasted. */
export function commandLines(command: string | undefined, indent: string): string[] {
  const lines: string[] = [];
  for (const word of command?.match(/(?:-\w )?(?:[^ ']|'[^']*')+/g) ?? []) {
    const last = lines.pop();
    if (last === undefined) lines.push(indent + word);
    else if (`${last} ${word} \\`.length <= terminalWidth()) lines.push(`${last} ${word}`);
    else lines.push(`${last} \\`, `${indent}  ${word}`);
  }
  return lines;
}

/** What a watch compares. Spacing, and seconds that merely tick, are no news. */
export function factsOf(text: string): string {
  return text.replace(/\s+/g, " ").replace(/\d+ m?s\b/g, "");
}

export function timeOfDay(): string {
  return new Date().toTimeString().slice(0, 8);
}

/** Aborts on SIGTERM or SIGINT. A command that runs until then has no progress to show. */
export function terminationSignal(): AbortSignal {
  progress.stop();
  const controller = new AbortController();
  for (const name of ["SIGTERM", "SIGINT"]) process.on(name, () => controller.abort());
  return controller.signal;
}
