// Reads the manual's examples, and runs them as a reader would.
import { expect } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { flat, ROOT } from "./basics.js";
import { output } from "./processes.js";

export const PAGES = ["README.md", ...new Bun.Glob("docs/src/**/*.md").scanSync(ROOT)];

export function blocks(path, language) {
  const found = readFileSync(join(ROOT, path), "utf8").matchAll(/^( *)```(\w+)(?: title="(.*?)")?\n(.*?)^\1```$/gms);
  return [...found].filter((match) => match[2] === language).map(([, , , title, text]) => ({ path, title, text }));
}

/** One reader's terminal. What a block defines, later blocks can use. */
export class Terminal {
  transcript = "";
  definitions = "";

  constructor(options) {
    this.options = options;
  }

  async type(text) {
    const printed = await output("bash", ["--norc", "-euc", `${this.definitions}\n${text}`], this.options);
    this.definitions += text.match(/^(\w+\(\) \{$.*?^\}|[A-Z_]+=[^\n]*)\n/gms)?.join("") ?? "";
    this.transcript += printed;
    return printed;
  }

  /** These outputs must have come in this order. In them, "..." stands for anything. */
  expectShown(outputs) {
    let rest = flat(this.transcript);
    for (const piece of outputs.flatMap(({ text }) => text.split("...")).map(flat)) {
      expect(rest).toContain(piece);
      rest = rest.slice(rest.indexOf(piece) + piece.length);
    }
  }
}
