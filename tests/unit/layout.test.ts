import { expect, test } from "bun:test";
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { COMMANDS } from "../../src/commands/commands.js";
import { ROOT } from "../support/basics.js";

/** Every import of every source file, those of types too, as paths from the project's root. */
const IMPORTS = new Map(
  [...new Bun.Glob("src/**/*.ts").scanSync(ROOT)].map((file) => {
    const names = [...readFileSync(join(ROOT, file), "utf8").matchAll(/(?:from |import\(?\s?)"([^"]+)"/g)];
    const resolve = (name) => relative(ROOT, join(ROOT, dirname(file), name)).replace(/\.js$/, ".ts");
    return [file, names.map(([, name]) => (name.startsWith(".") ? resolve(name) : name))];
  }),
);

/** The manual's table is the rule: a folder may import only those that stand below it. */
const LAYERS = [
  ...readFileSync(join(ROOT, "docs/src/contributing.md"), "utf8").matchAll(/^\| `([\w/]+)` \|[^|]+\|$/gm),
].map(([, folder]) => folder);
const layerOf = (path) => LAYERS.findLast((folder) => path.startsWith(`src/${folder}/`));
const foldersIn = (folder) =>
  readdirSync(join(ROOT, folder), { withFileTypes: true }).flatMap((entry) => (entry.isDirectory() ? entry.name : []));

/** The files, and everything that they import in turn. */
function reachableFrom(files) {
  const reached = new Set(files);
  for (const file of reached) for (const next of IMPORTS.get(file) ?? []) reached.add(next);
  return [...reached];
}

test("the manual's table has every folder, and there are at most ten at the top", () => {
  const within = (parent) => foldersIn(`src/${parent}`).map((name) => `${parent}/${name}`);
  const top = foldersIn("src");
  expect(LAYERS.toSorted()).toEqual(
    [...top.filter((name) => name !== "kube"), ...within("kube"), ...within("core")].sort(),
  );
  expect(top.length).toBeLessThanOrEqual(10);
});

test("imports only point down the manual's table", () => {
  const height = (path) => LAYERS.indexOf(layerOf(path));
  const upward = [...IMPORTS].flatMap(([file, paths]) =>
    paths.filter((path) => layerOf(path) && height(path) < height(file)).map((path) => `${file} > ${path}`),
  );
  expect(upward).toEqual([]);
});

test("each command has one folder, with its flags and its start", () => {
  expect(foldersIn("src/commands").sort()).toEqual([...Object.keys(COMMANDS), "shared"].sort());
  for (const name of Object.keys(COMMANDS)) {
    expect(readdirSync(join(ROOT, "src/commands", name))).toEqual(expect.arrayContaining(["flags.ts", "run.ts"]));
  }
});

test("the core has no network, files or clock of its own, not even through what it imports", () => {
  const reached = reachableFrom([...IMPORTS.keys()].filter((file) => file.startsWith("src/core/")));
  expect(reached.filter((path) => !path.startsWith("src/")).sort()).toEqual(["moment-timezone", "node:crypto"]);
  const forbidden =
    /Date\.now|new Date\(\)|performance\.now|setTimeout|setInterval|\bfetch\(|Bun\.(?!deepEquals)|process\.\w/;
  const sources = reached.filter((path) => path.startsWith("src/"));
  expect(sources.filter((file) => forbidden.test(readFileSync(join(ROOT, file), "utf8")))).toEqual([]);
});

test("no file imports itself in a circle, not even for a type", () => {
  const cleared = new Set();
  const visit = (file, trail) => {
    if (cleared.has(file)) return;
    expect(trail, `${trail.join(" > ")} > ${file}`).not.toContain(file);
    for (const next of IMPORTS.get(file) ?? []) visit(next, [...trail, file]);
    cleared.add(file);
  };
  for (const file of IMPORTS.keys()) visit(file, []);
});

test("the files of the safety argument come to 1,500 lines at most, and are the only ones that make an approval", () => {
  const read = (path) => readFileSync(join(ROOT, path), "utf8");
  const steps = read("docs/src/contributing.md").match(/^\d\. `core.*/gm);
  const files = steps.flatMap((step) => step.match(/core\/[-\w/]+\.ts/g)).map((path) => `src/${path}`);
  expect(files.map(read).join("").match(/\n/g).length).toBeLessThanOrEqual(1_500);
  expect([...IMPORTS.keys()].filter((file) => /\bapprove\(/.test(read(file)) && !files.includes(file))).toEqual([]);
});
