import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./basics.js";

const FOLDER = join(ROOT, "tests/saved");

export const SAVED_RELEASES = readdirSync(FOLDER)
  .filter((name) => /^\d/.test(name))
  .sort();
export const savedBy = (version, name) => JSON.parse(readFileSync(join(FOLDER, version, `${name}.json`), "utf8"));
