// Prints the licence notices of all that the executable is made from: Bun, and every package that it depends on.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";

interface Manifest {
  readonly name: string;
  readonly version: string;
  readonly license?: string;
  readonly author?: string | { readonly name: string };
  readonly dependencies?: Readonly<Record<string, string>>;
}

const ROOT = join(import.meta.dir, "..");
const RULE = "=".repeat(80);
/** Bun's package has no licence file. This page of its manual names its licence, and those of all that it links. */
const BUN_NOTICE = join(ROOT, "node_modules/bun-types/docs/project/license.mdx");

const manifestIn = (folder: string): Manifest => JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));

/** As Node finds it. A package need not export its package.json, so the resolver cannot be asked. */
function folderOf(name: string, from: string): string {
  const folder = join(from, "node_modules", name);
  if (existsSync(folder)) return folder;
  if (from === ROOT) throw new Error(`${name} is not installed`);
  return folderOf(name, dirname(from));
}

function noticeOf(folder: string): string {
  const { name, version, license, author } = manifestIn(folder);
  const files = readdirSync(folder)
    .filter((file) => /^(licen[cs]e|copying|notice)/i.test(file))
    .map((file) => join(folder, file));
  const texts = (name === "bun" ? [BUN_NOTICE] : files.sort()).map((file) => readFileSync(file, "utf8").trim());
  if (texts.length === 0 && !license) throw new Error(`${name} names no licence`);
  const by = typeof author === "object" ? author.name : author;
  const withoutFile = `The package has no licence file. Its manifest names ${license}${by ? `, and the author ${by}` : ""}.`;
  return [RULE, `${name} ${version}${license ? ` (${license})` : ""}`, "", texts.join("\n\n") || withoutFile].join(
    "\n",
  );
}

const folders = new Set([ROOT]);
for (const folder of folders)
  for (const name of Object.keys(manifestIn(folder).dependencies ?? {})) folders.add(folderOf(name, folder));
folders.delete(ROOT);

const heading = "x-pdb is compiled from the following software. The text of the Apache License 2.0 is in LICENSE.";
await Bun.write(Bun.stdout, `${[heading, ...new Set([...folders].map(noticeOf).sort())].join("\n\n")}\n`);
