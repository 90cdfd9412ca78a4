// Files for `check` that are as costly as its limits allow, or past them, each with what it must say.
import { range } from "./basics.js";

const MIB = 1024 * 1024;
const filled = (start, piece, end, mebibytes = 9.9) => start + piece.repeat((mebibytes * MIB) / piece.length) + end;
const many = (count, make, separator = "---\n") => range(count).map(make).join(separator);
const budget = (name, spec) =>
  `{apiVersion: x-pdb.form3.tech/v1alpha1, kind: XPodDisruptionBudget, metadata: {name: ${name}}, spec: {${spec}}}\n`;
const workload = (index) =>
  `{apiVersion: apps/v1, kind: Deployment, metadata: {name: w${index}}, spec: {strategy: {type: Recreate}, template: {metadata: {labels: {app: w${index}, all: x}}}}}\n`;
const besideWorkloads = (workloads, budgets, selectorOf) =>
  `---\n${many(workloads, workload)}---\n${many(budgets, (index) => budget(`b${index}`, `maxUnavailable: 1, selector: {${selectorOf(index)}}`))}`;
const terms = (count, make) => `matchExpressions: [${many(count, make, ",")}]`;
const VALUES = "values, counting all";

export const LARGE_FILES = {
  "4 MiB of tiny values": [() => filled("[", "0,", "0]", 4), VALUES],
  "15 MiB of tiny values": [() => filled("[", "0,", "0]", 15), "is larger than 10 MiB"],
  "10 MiB of empty maps": [() => filled("[", "{},", "0]"), VALUES],
  "10 MiB of nested lists": [() => filled("[", "[[[[[[[[]]]]]]]],", "0]"), VALUES],
  "10 MiB of empty items": [() => filled("", "-\n", ""), VALUES],
  "10 MiB of keys without values": [() => filled("{", "a,", "a}"), VALUES],
  "10 MiB of empty documents": [() => filled("", "---\n", ""), VALUES],
  "10 MiB of empty lines": [() => filled("a: b", "\n", ""), "0 errors"],
  "10 MiB of empty lines from Windows": [() => filled("a: b", "\r\n", ""), "0 errors"],
  "10 MiB of empty lines before a mistake": [() => filled("a: b", "\n", "]"), "is neither YAML nor JSON"],
  "10 MiB of escapes": [() => filled('a: "', "x\\n", '"'), "0 errors"],
  "10 MiB of short lines in one text": [() => filled("a: |\n", " x\n", ""), "0 errors"],
  "10 MiB of short lines in one plain text": [() => filled("", "x\n", ""), "0 errors"],
  "10 MiB of Helm's report": [() => filled("NAME: x\n", "x\n", "MANIFEST:\n"), "0 errors"],
  "a long text behind many aliases": [() => filled("a: &a ", "x", `\nb: [${"*a,".repeat(9_999)}]`, 4), VALUES],
  "too many objects": [() => `---\n${many(200_000, () => "{kind: A}\n")}`, "objects"],
  "too many budgets": [() => `---\n${many(15_000, () => budget("db", "maxUnavailable: 1"))}`, "values in its budgets"],
  "45,000 unknown fields": [
    () =>
      budget(
        "db",
        many(45_000, (index) => `f${index}: 1`, ","),
      ),
    "more problems",
  ],
  "a template's name of 9 MiB above 3,000 budgets": [
    () => filled("# Source: ", "x", `\n---\n${many(3_000, (index) => budget(`b${index}`, ""))}`, 9),
    "3000 budgets",
  ],
  "a workload's name of 9 MiB under 3,000 budgets": [
    () =>
      `---\n${workload(0).replace("w0", filled("", "x", "", 9))}---\n${besideWorkloads(0, 3_000, () => "")}`.replace(
        "spec: {",
        "spec: {replicas: 5, ",
      ),
    "3000 budgets",
  ],
  "a list's kind of 9 MiB above 9,000 items": [
    () => filled("{kind: ", "x", `List, items: [${many(9_000, () => "{}", ",")}]}`, 9),
    "0 errors",
  ],
  "a key that is repeated 370,000 times, deep in a status": [
    () => budget("db", `}, status: ${"{a: ".repeat(90)}{${many(370_000, () => "a: 1", ",")}${"}".repeat(90)}`),
    "is given twice",
  ],
  "5,000 copies of a budget": [() => besideWorkloads(0, 5_000, () => "").replace(/b\d+/g, "db"), "5000 budgets"],
  "4,000 budgets, each for one of 6,000 workloads": [
    () => besideWorkloads(6_000, 4_000, (index) => `matchLabels: {app: w${index}}`),
    "4000 budgets",
  ],
  "5,000 budgets for all of 5,000 workloads": [() => besideWorkloads(5_000, 5_000, () => ""), "5000 budgets"],
  "long selectors that every workload passes": [
    () => besideWorkloads(9_900, 19, (at) => terms(1_000, (index) => `{key: k${at}-${index}, operator: DoesNotExist}`)),
    "19 budgets",
  ],
  "selectors that each ask for other keys": [
    () => besideWorkloads(8_400, 1_600, (at) => terms(8, (index) => `{key: k${at}-${index}, operator: Exists}`)),
    "1600 budgets",
  ],
};
