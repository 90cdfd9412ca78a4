import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { MUTANTS } from "../mutants/mutants.js";
import { ROOT } from "../support/basics.js";

test("each planted bug still fits the source, in exactly one place", () => {
  const places = ([file, text]) => readFileSync(join(ROOT, "src", file), "utf8").split(text).length - 1;
  expect(Object.keys(MUTANTS).filter((name) => places(MUTANTS[name]) !== 1)).toEqual([]);
});
