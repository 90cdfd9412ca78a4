import { expect, test } from "bun:test";
import { cpSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT, scratchDirectory } from "../support/basics.js";
import { run } from "../support/processes.js";

const tool = (name, args, cwd) => run(join(ROOT, "node_modules/.bin", name), args, { cwd });

test("the compiler takes no object for an approval, however alike", async () => {
  using scratch = scratchDirectory();
  const returning = (value) => `
    import { type Approval, approve } from "${ROOT}/src/core/protocol/approval.js";
    const real = approve({ allowed: true, reason: "WithinBudget", message: "" });
    export const answer: Approval = ${value};`;
  const files = {
    "real.ts": returning("real"),
    "copy.ts": returning("{ ...real }"),
    "tsconfig.json": JSON.stringify({
      extends: join(ROOT, "tsconfig.json"),
      compilerOptions: { typeRoots: [join(ROOT, "node_modules/@types")] },
      include: ["*.ts"],
    }),
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(scratch.path, name), text);
  const { stdout } = await tool("tsc", [], scratch.path);
  expect(stdout.match(/^\S.*/gm)).toEqual([expect.stringMatching(/^copy\.ts.*#isApproval.* is missing/)]);
});

test("the linter lets only the protocol make an approval", async () => {
  using scratch = scratchDirectory();
  for (const path of ["biome.json", ".gitignore", "src/core/protocol/approval.ts"])
    cpSync(join(ROOT, path), join(scratch.path, path));
  const importing = (path) => `import { approve } from "${path}";\n\nexport const make = approve;\n`;
  writeFileSync(join(scratch.path, "src/core/protocol/inside.ts"), importing("./approval.js"));
  writeFileSync(join(scratch.path, "src/core/outside.ts"), importing("./protocol/approval.js"));
  const { code, stderr } = await tool("biome", ["ci", "--colors=off", "src"], scratch.path);
  expect([code, stderr.match(/^src\S+ lint\S+/gm)]).toEqual([1, [expect.stringMatching(/outside.*noPrivateImports/)]]);
});
