import { expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT, scratchDirectory } from "../support/basics.js";
import { run } from "../support/processes.js";

test("the compiler lets an attempt decide on fresh replies, and not on reused or estimated ones", async () => {
  using scratch = scratchDirectory();
  const core = join(ROOT, "src/core");
  const deciding = (type) => `
    import type { FleetCount } from "${core}/protocol/count.js";
    import { decide } from "${core}/protocol/decide.js";
    export const round = (count: FleetCount<${type}>) => decide([count], [], false);`;
  const files = {
    "fresh.ts": deciding(`import("${core}/protocol/ports.js").FreshReply`),
    "reused.ts": deciding(`import("${core}/scheduling/recent-replies.js").EstimatedReply`),
    "tsconfig.json": JSON.stringify({
      extends: join(ROOT, "tsconfig.json"),
      compilerOptions: { typeRoots: [join(ROOT, "node_modules/@types")] },
      include: ["*.ts"],
    }),
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(scratch.path, name), text);
  const { stdout } = await run(join(ROOT, "node_modules/.bin/tsc"), [], { cwd: scratch.path });
  expect(stdout.match(/^\S.*/gm)).toEqual([expect.stringMatching(/^reused\.ts.*EstimatedReply.* is not assignable/)]);
});
