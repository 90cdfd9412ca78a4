// Looks at the manual as it was built.
import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { createContext, runInContext } from "node:vm";
import { ROOT } from "../support/basics.js";

const SITE = join(ROOT, "docs/site");
const read = (path) => readFileSync(join(SITE, path), "utf8");
const files = (pattern) => [...new Bun.Glob(pattern).scanSync(SITE)];

/** Runs the theme's own search worker, and returns a function that asks it. */
async function openSearch() {
  let onMessage = () => undefined;
  let answer = () => undefined;
  const worker = createContext({
    addEventListener: (_, listener) => (onMessage = listener),
    postMessage: (message) => answer(message),
    console,
  });
  runInContext(`self = globalThis; ${read(files("assets/javascripts/workers/search.*.min.js")[0])}`, worker);
  const send = (message) =>
    new Promise((resolve) => {
      answer = resolve;
      onMessage({ data: message });
    });
  await send({ type: 0, data: { ...JSON.parse(read("search/search_index.json")), options: {} } });
  return async (query) => (await send({ type: 2, data: query })).data.items.map(([best]) => best.location);
}
const search = await openSearch();

test.each([
  ["remoteEndpoints", "reference/chart/#controller-remoteendpoints"],
  ["controller.remoteEndpoints", "reference/chart/#controller-remoteendpoints"],
  ["maxUnavailable", "budgets/rules/"],
  ["allow-disruption", "budgets/policies/#let-one-pod-go"],
  ["xpdb.form3.tech/allow-disruption", "budgets/policies/#let-one-pod-go"],
  ["TooManyRequests", "operations/stuck-drain/"],
  ["karpenter", "tasks/autoscalers-and-gitops/"],
])("a search for %s has %s among its first five pages", async (query, place) => {
  expect((await search(query)).slice(0, 5)).toContainEqual(expect.stringContaining(place));
});

test("only the pages with a diagram load Mermaid", () => {
  const having = (text) => files("**/*.html").filter((path) => read(path).includes(text));
  expect(having('class="mermaid"')).not.toBeEmpty();
  expect(having("mermaid.min.js")).toEqual(having('class="mermaid"'));
});
