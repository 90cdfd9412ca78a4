import { expect, test } from "bun:test";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { dump } from "js-yaml";
import { findingsIn } from "../../src/commands/check/findings.js";
import { MAX_FILE_BYTES } from "../../src/commands/check/limits.js";
import { parseManifests } from "../../src/commands/check/manifests.js";
import { budget, statefulSet } from "../../src/sandbox/manifests.js";
import { range, scratchDirectory } from "../support/basics.js";
import { MAIN, runFromSource } from "../support/commands.js";
import { LARGE_FILES } from "../support/large-files.js";
import { blocks, PAGES } from "../support/manual.js";
import { output } from "../support/processes.js";

const ONE = { maxUnavailable: 1 };
const yaml = (...objects) => objects.map((object) => dump(object, { skipInvalid: true })).join("---\n");
const inNamespace = (namespace, object) => ({ ...object, metadata: { ...object.metadata, namespace } });
const annotated = (annotations) => ({ ...budget("db", ONE), metadata: { name: "db", annotations } });
const findings = (text) =>
  findingsIn(parseManifests("f", text), Date.now()).map(({ level, field, message }) => `${level} ${field}: ${message}`);

function setWith(spec, metadata) {
  const set = statefulSet("db", 3);
  const { template } = set.spec;
  return {
    ...set,
    spec: { ...set.spec, ...spec, template: { ...template, metadata: { ...template.metadata, ...metadata } } },
  };
}

test.each([
  [{ maxUnavaliable: 1 }, "spec.maxUnavaliable: unknown field. Did you mean maxUnavailable?"],
  [{ ...ONE, matchLabels: {} }, "spec.matchLabels: unknown field. Did you mean spec.selector.matchLabels?"],
  [
    { ...ONE, windows: [{ start: "01:00", end: "02:00", timezone: "UTC" }] },
    "spec.windows[0].timezone: unknown field. Did you mean timeZone?",
  ],
  [{ ...ONE, enforcement: "warn" }, 'spec.enforcement: must be Enforce or Warn, and is "warn". Did you mean Warn?'],
  [
    { maxUnavailable: "1" },
    'spec.maxUnavailable: "1" is not a percentage from 0% to 100%. Write a number of pods without quotes.',
  ],
  [{ maxUnavailable: -1 }, "spec.maxUnavailable: must be >= 0."],
  [{ ...ONE, minAvailable: 1 }, "spec: set only one of minAvailable and maxUnavailable."],
  [{ withinOneCluster: ONE }, "spec: withinOneCluster needs minAvailable or maxUnavailable beside it."],
  [
    { ...ONE, selector: { matchLabels: { 7: 1 } } },
    "spec.selector.matchLabels.7: must be a string, and is 1. Put it in quotes.",
  ],
  [{ ...ONE, selector: { matchExpressions: [{ key: "a", operator: "In" }] } }, "spec.selector: In on a needs values."],
  [{ ...ONE, probe: {} }, "spec.probe: is enabled and has no endpoint."],
  [
    { ...ONE, windows: [{ start: "01:00", end: "02:00", timeZone: "Europe/Londn" }] },
    'spec.windows[0].timeZone: "Europe/Londn" is not a time zone such as Europe/London.',
  ],
])("%j is one error", (spec, message) => {
  expect(findings(yaml(budget("db", spec)))).toEqual([`error ${message}`]);
});

test.each([
  [{ ...budget("db", ONE), apiVersion: "policy/v1" }, "apiVersion"],
  [{ ...budget("db", ONE), kind: "PodDisruptionBudget" }, "kind"],
  [{ ...budget("db", ONE), metadata: { name: "Db" } }, "metadata.name"],
  [{ ...budget("db", ONE), metadata: { name: "db", labels: { a: "b c" } } }, "metadata.labels"],
  [annotated({ "xpdb.form3.tech/frozen-until": "tomorrow" }), 'metadata.annotations["xpdb.form3.tech/frozen-until"]'],
  [
    annotated({ "x-pdb.form3.tech/frozen-until": "2999-01-01T00:00:00Z" }),
    'metadata.annotations["x-pdb.form3.tech/frozen-until"]',
  ],
])("a mistake outside the spec is an error too: %#", (object, field) => {
  expect(findings(yaml(object)).map((text) => text.split(": ")[0])).toEqual([`error ${field}`]);
});

test.each([
  ["NoLimit", [budget("db", { maxUnavailable: null })]],
  ["NeverAllowsDisruption", [budget("db", { maxUnavailable: "0%" })]],
  ["NeverAllowsDisruption", [budget("db", { minAvailable: "100%" })]],
  ["NoMatchingPods", [budget("typo", ONE), setWith()]],
  ["UnstableSelector", [budget("db", { ...ONE, selector: { matchLabels: { "controller-revision-hash": "x" } } })]],
  ["UnstableSelector", [budget("db", { ...ONE, groupBy: ["app.kubernetes.io/version"] })]],
  ["RecreateDeadlock", [budget("db", ONE), setWith({ updateStrategy: { type: "Recreate" } })]],
  ["StandingOverride", [budget("db", ONE), setWith({}, { annotations: { "xpdb.form3.tech/allow-disruption": "x" } })]],
  ["Frozen", [annotated({ "xpdb.form3.tech/frozen-until": "2999-01-01T00:00:00Z" })]],
  ["PeerBudgetMismatch", [budget("db", ONE), budget("db", { maxUnavailable: 2 })]],
  [
    "NamespaceNotShared",
    [inNamespace("east", budget("db", { ...ONE, namespaces: ["west"] })), inNamespace("west", budget("db", ONE))],
  ],
])("files show %s", (type, objects) => {
  expect(findings(yaml(...objects))).toEqual([expect.stringMatching(new RegExp(`^warning \\S+ ${type}: `))]);
});

test.each([
  ["a minAvailable that only the other clusters can meet", [budget("db", { minAvailable: 8 }), setWith()]],
  [
    "a limit of zero beside a second way",
    [budget("db", { maxUnavailable: 0, withinOneCluster: { maxUnavailable: "50%" } })],
  ],
  [
    "pods that an operator may make",
    [budget("pg", ONE), setWith(), { apiVersion: "postgresql.cnpg.io/v1", kind: "Cluster" }],
  ],
  ["a workload in another namespace", [inNamespace("a", budget("pg", ONE)), inNamespace("b", setWith())]],
  [
    "a label that a StatefulSet adds",
    [budget("db", { ...ONE, selector: { matchLabels: { "apps.kubernetes.io/pod-index": "0" } } }), setWith()],
  ],
  [
    "any version at all",
    [budget("db", { ...ONE, selector: { matchExpressions: [{ key: "helm.sh/chart", operator: "Exists" }] } })],
  ],
  ["a freeze that has ended", [annotated({ "xpdb.form3.tech/frozen-until": "2020-01-01T00:00:00Z" })]],
  [
    "copies that differ only in what may",
    [budget("db", { ...ONE, expectedPods: 2 }), budget("db", { ...ONE, expectedPods: 3 })],
  ],
  ["a namespace that is described elsewhere", [inNamespace("east", budget("db", { ...ONE, namespaces: ["west"] }))]],
])("there is no warning for %s", (_, objects) => {
  expect(findings(yaml(...objects))).toEqual([]);
});

test("every budget in the manual passes", () => {
  const examples = PAGES.flatMap((path) => blocks(path, "yaml")).filter(({ text }) =>
    text.includes("XPodDisruptionBudget"),
  );
  expect(examples.length).toBeGreaterThan(20);
  expect(examples.flatMap(({ text }) => findings(text))).toEqual([]);
});

const BAD = inNamespace("shop", budget("db", { maxUnavaliable: 1 }));
const SEVERAL = `# first\n---\n${yaml(setWith(), BAD)}---\n# empty\n...\n`;
const utf16 = (text) => Buffer.from(text, "utf16le");

test.each([
  ["several documents", SEVERAL],
  ["CRLF", SEVERAL.replaceAll("\n", "\r\n")],
  ["byte-order marks", `\uFEFF${yaml(setWith())}\uFEFF---\n${yaml(BAD)}`],
  ["UTF-16", utf16(`\uFEFF${SEVERAL}`)],
  ["UTF-16, big-endian", utf16(`\uFEFF${SEVERAL}`).swap16()],
  ["a JSON List", JSON.stringify({ apiVersion: "v1", kind: "List", items: [setWith(), BAD] }, null, "\t")],
  ["a list of any kind", yaml({ kind: "list", items: [BAD] })],
  ["one JSON object after another", [setWith(), BAD].map((object) => JSON.stringify(object, null, 2)).join("\n")],
  [
    "a list of one kind",
    yaml({ apiVersion: BAD.apiVersion, kind: `${BAD.kind}List`, items: [{ metadata: BAD.metadata, spec: BAD.spec }] }),
  ],
  ["a tag and a repeated key in another kind", `kind: Secret\na: !vault x\na: 2\n---\n${yaml(BAD)}`],
])("the file, the line, the budget and the field are named in %s", async (_, content) => {
  using scratch = scratchDirectory();
  writeFileSync(join(scratch.path, "db.yaml"), content);
  const text = typeof content === "string" ? content : SEVERAL;
  const line = text.split("\n").findIndex((each) => each.includes("maxUnavaliable")) + 1;
  expect(await runFromSource(["check", "-f", "db.yaml"], { cwd: scratch.path })).toEqual({
    code: 1,
    stdout: `db.yaml:${line}: error: budget shop/db: spec.maxUnavaliable: unknown field. Did you mean maxUnavailable?\n1 budget in 1 file: 1 error, 0 warnings.\n`,
    stderr: "",
  });
});

test("aliases and merge keys are followed, and a key that is given twice is a warning", () => {
  const text = `${yaml({ ...budget("db"), spec: undefined })}spec:\n  selector: {}\n  <<: &limit {maxUnavailable: 1}\n  withinOneCluster: *limit\n  suspend: no\n  suspend: yes\n`;
  expect(findings(text)).toEqual(["warning spec.suspend: is given twice, and only the last counts."]);
});

test("a folder is read whole, and only errors fail unless --strict is given", async () => {
  using scratch = scratchDirectory();
  const write = (name, text) => writeFileSync(join(scratch.path, name), text);
  const check = (...args) => runFromSource(["check", "-f", ".", ...args], { cwd: scratch.path });
  for (const folder of ["deep", ".git"]) mkdirSync(join(scratch.path, folder));
  symlinkSync("..", join(scratch.path, "deep/circle"));
  write("template.yaml", "{{- if .Values.x }}\nkind: Service\n{{- end }}\n");
  write(".git/old.yaml", yaml(BAD));
  expect([(await check()).code, (await check("--strict")).code]).toEqual([0, 1]);
  write("deep/db.yml", yaml(budget("db", {})));
  expect(await check()).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^deep\/db.yml:5: warning.*\n1 budget in 2 files/),
  });
  expect(JSON.parse((await check("--strict", "-ojson")).stdout)).toMatchObject({
    warnings: 1,
    findings: [{ budget: "db", field: "spec" }],
  });
  write("deep/db.yml", `{{- if .Values.x }}\n${yaml(BAD)}{{- end }}\n`);
  expect(await check()).toMatchObject({ code: 1, stdout: expect.stringContaining("If it is a template") });
});

const bomb = (level) =>
  `a0: &a0 [x]\n${range(40)
    .map((index) => `a${index + 1}: &a${index + 1} ${level(`*a${index}`)}`)
    .join("\n")}`;

test.each([
  ["an alias bomb", bomb((alias) => `[${range(9).map(() => alias)}]`), "counting all that its aliases stand for"],
  [
    "a bomb of merge keys",
    bomb((alias) => `{<<: [${alias}, ${alias}], k: ${alias}}`),
    "counting all that its aliases stand for",
  ],
  ["an alias inside itself", "a: &a [*a]", "counting all that its aliases stand for"],
  ["deep nesting", "[".repeat(100_000), "maxDepth"],
  ["too large a file", "#".repeat(MAX_FILE_BYTES + 1), "is larger than 10 MiB"],
  ["nothing", "", "is empty"],
  ["broken YAML", "a: b\n c: d", "stdin:2: error: is neither YAML nor JSON"],
])("%s is refused with its cause", async (_, input, cause) => {
  expect(await runFromSource(["check", "-f", "-"], { input })).toMatchObject({
    code: 1,
    stdout: expect.stringContaining(cause),
  });
});

/** On Linux a child's peak memory starts from its parent's, so a small process stands between the test and the command. */
const MEASURE = `const child = Bun.spawn([process.execPath, ${JSON.stringify(MAIN)}, "check", "-f", "large.yaml"]);
  const [printed] = await Promise.all([child.stdout.text(), child.exited]);
  console.log(JSON.stringify({ end: printed.slice(-300), peakBytes: child.resourceUsage().maxRSS }));`;

test.each(Object.keys(LARGE_FILES))("%s gets its answer within 512 MB", async (name) => {
  using scratch = scratchDirectory();
  const [make, answer] = LARGE_FILES[name];
  writeFileSync(join(scratch.path, "large.yaml"), make());
  const { end, peakBytes } = JSON.parse(await output(process.execPath, ["-e", MEASURE], { cwd: scratch.path }));
  expect(end).toContain(answer);
  expect(peakBytes).toBeWithin(20_000_000, 512_000_000);
});

const HEAD = yaml({ ...budget("db"), spec: undefined });

test.each([
  ["a closing bracket in its key's column", "  groupBy: [\n    shard\n  ]\n"],
  ["a closing brace in its key's column", "  probe: {\n    enabled: false\n  }\n"],
  ["both at once", '  windows: [{\n    start: "01:00", end: "05:00"\n  }]\n'],
  ["a list's items at the margin", "  groupBy: [\nshard,\nzone\n]\n"],
  ["a tab inside brackets", "  groupBy: [\n\tshard\n  ]\n"],
  ["quoted text that goes on in its key's column", '  probe:\n    endpoint: "probe.\\\n    shop:443"\n'],
  ["a comment right after a quote", '  pacing: "Serial"# for now\n'],
  ["a number with an underscore", "  minReadySeconds: 1_000\n"],
  ["a tag of another program", "  pacing: !secret Serial\n"],
])("%s is read, and a later mistake has its line", (_, fields) => {
  const text = `${HEAD}spec:\n  selector: {}\n${fields}  maxUnavaliable: 1\n`;
  expect(findingsIn(parseManifests("f", text), 0)).toMatchObject([
    { field: "spec.maxUnavaliable", line: text.split("\n").length - 1 },
  ]);
});

test("a mistake in a list's item, or inside an alias, has the line where it is written", () => {
  const windows =
    '  windows:\n    - start: "01:00"\n      end: "02:00"\n    - start: "03:00"\n      end: "04:00"\n      zone: UTC\n';
  const text = `${HEAD}spec:\n  selector: {}\n  maxUnavailable: 1\n${windows}  withinOneCluster: &a\n    typo: 1\n  withinOneDomain: *a\n`;
  const unknown = findingsIn(parseManifests("f", text), 0).filter(({ message }) => message.startsWith("unknown"));
  expect(unknown.map(({ line }) => text.split("\n")[line - 1].trim())).toEqual(["zone: UTC", "typo: 1", "typo: 1"]);
});

test.each([
  ["  selector:\n    matchLabels: {app: }\n", ["error spec.selector.matchLabels.app: has no value"]],
  [
    "  selector:\n    matchLabels:\n      app: db\n      tier:\n",
    ["error spec.selector.matchLabels.tier: has no value"],
  ],
  ["  selector:\n    matchLabels:\n", ["error spec.selector.matchLabels: has no value"]],
  ["  selector:\n", ["warning spec.selector: is missing"]],
  ["", ["warning spec.selector: is missing"]],
  ["  selector: {}\n", []],
  ['  selector:\n    matchLabels: {app: ""}\n    matchExpressions: null\n', []],
])("the selector %j gives %j", (selector, expected) => {
  const found = findings(`${HEAD}spec:\n  maxUnavailable: 1\n${selector}`);
  expect(found.map((text) => text.split(",")[0])).toEqual(expected);
});

const POSTGRES = {
  apiVersion: "postgresql.cnpg.io/v1",
  kind: "Cluster",
  metadata: { name: "orders" },
  spec: { inheritedMetadata: { labels: { team: "shop" } } },
};

test.each([
  [{ "cnpg.io/cluster": "orders", "cnpg.io/podRole": "instance" }, [], true],
  [{ "cnpg.io/instanceRole": "primary" }, [], true],
  [{ "app.kubernetes.io/managed-by": "cloudnative-pg" }, [], true],
  [{ team: "shop" }, [POSTGRES], true],
  [{ "app.kubernetes.io/instance": "orders" }, [POSTGRES], true],
  [{ team: "shop" }, [], false],
  [{ team: "other" }, [POSTGRES], false],
  [{ "cnpg.io/cluster": "orders", "cnpg.io/podRole": "pooler" }, [POSTGRES], false],
  [{ "cnpg.io/poolerName": "rw" }, [POSTGRES], false],
])("whether a budget for %j judges CloudNativePG's deletes is said: %#", (matchLabels, others, isNamed) => {
  const under = (policy) => findings(yaml(budget("pg", { ...ONE, ...policy, selector: { matchLabels } }), ...others));
  const why = /^warning spec.deletePolicy: It judges CloudNativePG's deletes.*not fail over.*scale-down/;
  expect(under({})).toEqual(isNamed ? [expect.stringMatching(why)] : []);
  expect(under({ deletePolicy: "Allow" })).toEqual([]);
});

test("a Recreate workload that cannot roll is named, however many small ones come before it", () => {
  const recreated = (name, replicas) => ({
    ...setWith({ replicas, updateStrategy: { type: "Recreate" } }),
    metadata: { name },
  });
  const objects = [...range(6).map((index) => recreated(`small-${index}`, 1)), recreated("large", 3)];
  expect(findings(yaml(budget("db", ONE), ...objects))).toEqual([
    expect.stringContaining("RecreateDeadlock: StatefulSet large has"),
  ]);
});
