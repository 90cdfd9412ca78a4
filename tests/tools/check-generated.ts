// Fails if gen/ is not what `buf generate` writes from proto/ today.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const scratch = mkdtempSync(join(tmpdir(), "x-pdb-gen-"));
const passes = (...command) => Bun.spawnSync(command, { stdout: "inherit", stderr: "inherit" }).success;
const current = passes("buf", "generate", "--output", scratch) && passes("diff", "-r", "gen", join(scratch, "gen"));
rmSync(scratch, { recursive: true });
if (!current) console.error("gen/ is out of date: run npm run generate");
process.exit(current ? 0 : 1);
