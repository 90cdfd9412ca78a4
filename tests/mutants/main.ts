// Usage: main.ts [--schedules=N] [part of a name...]. With --schedules, only that many random schedules judge.
import { readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { mapPooled } from "../../src/support/time/pool.js";
import { ROOT } from "../support/basics.js";
import { MUTANTS } from "./mutants.js";
import { caughtBySchedule, caughtByTest } from "./search.js";

const args = process.argv.slice(2);
const schedules = Number(args.find((argument) => argument.startsWith("--schedules="))?.split("=")[1]);
const parts = args.filter((argument) => !argument.startsWith("--"));
const names = Object.keys(MUTANTS).filter((name) => parts.length === 0 || parts.some((part) => name.includes(part)));
const isPlantable = ([file, text]) => readFileSync(join(ROOT, "src", file), "utf8").includes(text);
const moved = names.filter((name) => !isPlantable(MUTANTS[name]));
if (moved.length > 0) throw new Error(`the text that these bugs replace has changed:\n${moved.join("\n")}`);
const broken = await (schedules ? caughtBySchedule("", schedules) : caughtByTest(""));
if (broken) throw new Error(`this fails with no bug planted, so it would seem to catch them all: ${broken}`);
const results = await mapPooled(names, availableParallelism(), async (name) => {
  const by = await (schedules ? caughtBySchedule(name, schedules) : caughtByTest(name));
  console.log(by ? `caught  ${name}\n        ${by}` : `MISSED  ${name}`);
  return by;
});
const caught = results.filter(Boolean).length;
console.log(`${caught} of ${names.length} caught`);
process.exit(Number(!schedules && caught < names.length));
