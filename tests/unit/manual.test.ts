import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { load } from "js-yaml";
import { APPROVALS, REFUSALS } from "../../src/core/model/verdict.js";
import { WARNINGS } from "../../src/core/status/conditions.js";
import { ROOT } from "../support/basics.js";
import { PAGES } from "../support/manual.js";
import { REFERENCE_PAGES } from "../tools/reference.js";

const read = (path) => readFileSync(join(ROOT, path), "utf8");
const headings = (path) => [...read(path).matchAll(/^## (.*)$/gm)].map(([, text]) => text);

test("the reference pages are what npm run generate writes", () => {
  for (const [path, text] of REFERENCE_PAGES) expect(readFileSync(path, "utf8")).toBe(text);
});

test("each refusal reason and each alert has a runbook", () => {
  expect(headings("docs/src/operations/refusals.md")).toEqual([
    ...REFUSALS,
    "EvictionFailed",
    "Approvals",
    "Sentences to match",
  ]);
  const mentions = (page) => (word) => read(`docs/src/operations/${page}.md`).includes(`\`${word}\``);
  expect(APPROVALS.filter(mentions("refusals"))).toEqual([...APPROVALS]);
  expect(Object.keys(WARNINGS).filter(mentions("status"))).toEqual(Object.keys(WARNINGS));
  expect(headings("docs/src/operations/alerts.md")).toEqual(
    load(read("deploy/chart/files/alerts.yaml")).groups[0].rules.map(({ alert }) => alert),
  );
});

test("the schema describes every chart value, and the chart has the package's version", () => {
  const unknown = (values, { properties }) =>
    properties
      ? Object.entries(values).flatMap(([key, value]) => (properties[key] ? unknown(value, properties[key]) : key))
      : [];
  expect(unknown(load(read("deploy/chart/values.yaml")), JSON.parse(read("deploy/chart/values.schema.json")))).toEqual(
    [],
  );
  const { version } = JSON.parse(read("package.json"));
  expect(load(read("deploy/chart/Chart.yaml"))).toMatchObject({ version, appVersion: version });
});

test("only the pages on releases name an earlier one, and no two pages have the same title", () => {
  const naming = PAGES.filter((path) => /(?<![\d.])0\.[123]\.0\b/.test(read(path)));
  expect(naming.filter((path) => !/changelog|tasks\/(upgrade|releases)/.test(path))).toEqual([]);
  const titles = PAGES.filter((path) => path !== "README.md").map((path) => read(path).split("\n")[0]);
  expect(new Set(titles).size).toBe(titles.length);
});
