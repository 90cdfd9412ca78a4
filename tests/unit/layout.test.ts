import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { ROOT } from "../support/basics.js";

/** Every import of every source file, those of types too, as paths from the project's root. */
const IMPORTS = new Map(
  [...new Bun.Glob("src/**/*.ts").scanSync(ROOT)].map((file) => {
    const names = [...readFileSync(join(ROOT, file), "utf8").matchAll(/(?:from |import\(?\s?)"([^"]+)"/g)];
    const resolve = (name) => relative(ROOT, join(ROOT, dirname(file), name)).replace(/\.js$/, ".ts");
    return [file, names.map(([, name]) => (name.startsWith(".") ? resolve(name) : name))];
  }),
);
const folderOf = (path) => /^src\/(\w+)\//.exec(path)?.[1];

/** The manual's table is the rule: each row names a folder, and the folders that it may import. */
const LAYERS = [
  ...readFileSync(join(ROOT, "docs/src/contributing.md"), "utf8").matchAll(/^\| `(\w+)` \|[^|]+\| (.*) \|$/gm),
].map(([, folder, allowed]) => [folder, allowed.match(/(?<=`)\w+(?=`)/g) ?? []]);

test("each folder imports only what the manual allows it, and that stands above it in the table", () => {
  const folders = LAYERS.map(([folder]) => folder);
  expect(folders.toSorted()).toEqual([...new Set([...IMPORTS.keys()].flatMap((file) => folderOf(file) ?? []))].sort());
  for (const [index, [folder, allowed]] of LAYERS.entries()) {
    expect(folders.slice(0, index), folder).toEqual(expect.arrayContaining(allowed));
    const may = folder === "cli" || folder === "server" ? folders.slice(0, index) : allowed;
    const used = [...IMPORTS].flatMap(([file, paths]) => (folderOf(file) === folder ? paths : []));
    expect(
      used.filter((path) => ![undefined, folder, ...may].includes(folderOf(path))),
      folder,
    ).toEqual([]);
  }
});

test("the safety argument knows nothing of who tries or when, and the core has no network or clock of its own", () => {
  const order = ["budget", "leases", "protocol", "scheduling", "guard", "admission"];
  expect(LAYERS.map(([folder]) => folder).filter((folder) => order.includes(folder))).toEqual(order);
  for (const [file, paths] of IMPORTS) {
    if (!/^src\/(budget|leases|cache|protocol|scheduling|guard)\//.test(file)) continue;
    expect(
      paths.filter((path) => !path.startsWith("src/") && path !== "node:crypto"),
      file,
    ).toEqual([]);
    expect(readFileSync(join(ROOT, file), "utf8"), file).not.toMatch(
      /Date\.now|new Date\(\)|performance\.now|setTimeout|systemClock/,
    );
  }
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
