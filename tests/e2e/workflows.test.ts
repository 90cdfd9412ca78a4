// Only GitHub can run the workflows. This checks what can be checked without it.
import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { load } from "js-yaml";
import { ROOT, scratchDirectory } from "../support/basics.js";
import { BIN } from "../support/control-planes.js";
import { output, run } from "../support/processes.js";

const paths = [...new Bun.Glob("*.yaml").scanSync({ cwd: join(ROOT, ".github/workflows"), absolute: true })];
const workflows = paths.map((path) => load(readFileSync(path, "utf8")));

test("actionlint finds nothing", async () => {
  expect(await run(join(BIN, "actionlint"), paths, { cwd: ROOT })).toEqual({ code: 0, stdout: "", stderr: "" });
});

test("every action is pinned by hash, and no two workflows share a concurrency group", () => {
  const jobs = workflows.flatMap((workflow) => Object.values(workflow.jobs));
  const actions = jobs.flatMap(({ steps = [] }) => steps.flatMap(({ uses }) => uses ?? []));
  expect(actions).not.toBeEmpty();
  expect(actions.filter((action) => !/@[0-9a-f]{40}$/.test(action))).toEqual([]);
  const groups = [...workflows, ...jobs].flatMap(({ concurrency }) => concurrency ?? []);
  expect(groups).toEqual([...new Set(groups)]);
});

test("the manual and a release that publish at the same moment both get through", async () => {
  using scratch = scratchDirectory();
  const script = `
    git init --quiet --bare origin
    for clone in manual release; do
      git clone --quiet origin $clone
      git -C $clone -c user.name=test -c user.email=test@example.com commit --quiet --allow-empty --message start
    done
    # The release is published whole while the manual's first try is under way.
    export publish_release="cd '$PWD/release' && '$0' release 'touch index.yaml'"
    (cd manual && "$0" manual 'touch index.html; test -f index.yaml || sh -c "$publish_release"')
    git -C origin ls-tree --name-only gh-pages`;
  const options = { cwd: scratch.path, env: { TMPDIR: scratch.path } };
  expect(await output("bash", ["-ec", script, join(ROOT, ".github/pages.sh")], options)).toBe(
    "index.html\nindex.yaml\n",
  );
});

test("a release's archive has the executable, our licence, and the notices of Bun and of every dependency", async () => {
  using scratch = scratchDirectory();
  const target = `linux-${process.arch}`;
  await output(join(ROOT, ".github/release-archive.sh"), [target, scratch.path]);
  const archive = join(scratch.path, `x-pdb-${target}.tar.gz`);
  expect(await output("tar", ["-tzf", archive])).toBe(`LICENSE\nTHIRD-PARTY-NOTICES\nx-pdb-${target}\n`);
  const notices = await output("tar", ["-xzOf", archive, "THIRD-PARTY-NOTICES"]);
  const { dependencies } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  for (const [name, version] of Object.entries(dependencies)) expect(notices).toContain(`\n${name} ${version} `);
  // The second comes with moment-timezone, and is no dependency of our own.
  for (const name of ["hono", "moment"])
    expect(notices).toContain(readFileSync(join(ROOT, "node_modules", name, "LICENSE"), "utf8").trim());
  expect(notices).toContain("JavaScriptCore");
});
