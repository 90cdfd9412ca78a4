// Judges all the budgets in some manifests.
import { distance } from "fastest-levenshtein";
import type { Budget } from "../../core/model/budget.js";
import { FROZEN_UNTIL } from "../../core/model/freeze.js";
import { salvageSelector } from "../../core/model/selector.js";
import { type BudgetObject, parseBudget } from "../../kube/objects/budget.js";
import { progress } from "../shared/progress.js";
import { rejectionsOf, withoutNulls } from "./crd-rules.js";
import { MAX_FINDINGS_OF_BUDGET } from "./limits.js";
import type { Manifest } from "./manifests.js";
import { clipped, errorAt, formatPath, isRecord, type Problem } from "./problem.js";
import { Surroundings } from "./surroundings.js";
import { warningsOf } from "./warnings.js";

/** This is also the shape of `-o json`. */
export interface Finding {
  readonly level: Problem["level"];
  readonly file: string;
  readonly line?: number | undefined;
  readonly template?: string | undefined;
  /** NAMESPACE/NAME, or only the name. Left out if the whole file is at fault. */
  readonly budget?: string;
  readonly field?: string;
  readonly message: string;
}

/** A fault starts with the field that it is about. */
function problemOfFault(fault: string): Problem {
  const [, field, message = fault] = /^(spec[\w.[\]]*):? (.*)$/s.exec(fault) ?? [];
  if (!field) return errorAt(["metadata", "annotations", FROZEN_UNTIL], `${fault.replace(/^.*?: /, "")}.`);
  const path = (field.match(/\w+/g) ?? []).map((step) => (/^\d+$/.test(step) ? Number(step) : step));
  return errorAt(path, `${message}.`);
}

/** The API server holds an object's labels, and the keys of its annotations, to the rules of a selector. */
function metadataProblems({ metadata: { labels, annotations } }: BudgetObject): Problem[] {
  const keys = Object.keys(annotations ?? {});
  const faults = {
    labels: salvageSelector({ matchLabels: labels ?? {} }).fault,
    annotations: salvageSelector({
      matchExpressions: keys.map((key) => ({ key: key.toLowerCase(), operator: "Exists" })),
    }).fault,
  };
  const mistyped = keys.filter((key) => key !== FROZEN_UNTIL && key.length < 100 && distance(key, FROZEN_UNTIL) <= 3);
  return [
    ...Object.entries(faults).flatMap(([field, fault]) => (fault ? errorAt(["metadata", field], `${fault}.`) : [])),
    ...mistyped.map((key) =>
      errorAt(["metadata", "annotations", key], `unknown annotation. Did you mean ${FROZEN_UNTIL}?`),
    ),
  ];
}

/** The API server drops a null, as a template leaves one for a missing value. The selector is then wider than meant. */
function selectorProblems({ spec }: Manifest["object"]): Problem[] {
  const selector = isRecord(spec) ? spec.selector : undefined;
  const path = ["spec", "selector"];
  const everything = "the budget covers every pod in its namespace. If that is meant, write selector: {}.";
  if (selector === undefined || selector === null)
    return [{ level: "warning", path, message: `is missing, so ${everything}` }];
  if (!isRecord(selector)) return [];

  const [firstField] = Object.keys(selector);
  if (firstField !== undefined && Object.values(selector).every((terms) => terms === null))
    return [errorAt([...path, firstField], `has no value, so ${everything}`)];

  const labels = Object.entries(isRecord(selector.matchLabels) ? selector.matchLabels : {});
  const message =
    'has no value, so the API server drops it and the budget covers more pods. For an empty value write "".';
  return labels.flatMap(([key, value]) => (value === null ? errorAt([...path, "matchLabels", key], message) : []));
}

/** The errors of a budget by itself. `budget` is set if there are none. */
export function validateBudget(given: unknown): { problems: Problem[]; budget?: Budget } {
  const object = withoutNulls(given) as BudgetObject;
  const rejections = rejectionsOf(object);
  if (!rejections.isReadable) return { problems: [...rejections.problems] };

  const budget = parseBudget(object);
  // Where the CRD has found a mistake, the guard would mostly find the same one.
  const isNews = ({ path }: Problem): boolean =>
    !rejections.problems.some((known) => {
      const isInside = path.every((step, index) => index >= known.path.length || known.path[index] === step);
      return known.path.length > 1 ? isInside : known.message.startsWith(String(path[1]));
    });
  const problems = [
    ...rejections.problems,
    ...metadataProblems(object),
    ...budget.faults.map(problemOfFault).filter(isNews),
  ];
  return problems.length > 0 ? { problems } : { problems, budget };
}

function metadataOf({ object: { metadata } }: Manifest): Readonly<Record<string, unknown>> {
  return isRecord(metadata) ? metadata : {};
}

function findingOf(manifest: Manifest, { level, path, message }: Problem): Finding {
  const { file, template } = manifest;
  const { namespace, name } = metadataOf(manifest);
  const parts = [namespace, name ?? "(no name)"].filter((part) => part && typeof part !== "object");
  return {
    level,
    file,
    line: manifest.lineOf(path),
    template: template && clipped(template),
    budget: parts.map((part) => clipped(String(part))).join("/"),
    field: formatPath(path.map((step) => (typeof step === "string" ? clipped(step) : step))),
    message,
  };
}

function atMost(problems: readonly Problem[]): readonly Problem[] {
  const next = problems[MAX_FINDINGS_OF_BUDGET];
  if (!next) return problems;
  const more = { level: next.level, path: [], message: `has more problems than these ${MAX_FINDINGS_OF_BUDGET}.` };
  return [...problems.slice(0, MAX_FINDINGS_OF_BUDGET), more];
}

export function findingsIn(manifests: readonly Manifest[], wallTime: number): Finding[] {
  const budgets = manifests.filter(({ isMeantAsBudget }) => isMeantAsBudget);
  const checked = budgets.map((manifest) => {
    progress.show();
    const { problems, budget } = validateBudget(manifest.object);
    const all = [...problems, ...selectorProblems(manifest.object)];
    const isValid = budget && all.every(({ level }) => level !== "error");
    const filed = isValid ? { budget, place: `${manifest.file}:${manifest.lineOf([])}` } : undefined;
    return { manifest, problems: all, filed };
  });
  const surroundings = new Surroundings(
    manifests,
    checked.flatMap(({ filed }) => filed ?? []),
  );
  return checked.flatMap(({ manifest, problems, filed }) => {
    progress.show();
    const repeats = manifest
      .repeatedFields()
      .map((path): Problem => ({ level: "warning", path, message: "is given twice, and only the last counts." }));
    const all = atMost([...problems, ...repeats, ...(filed ? warningsOf(filed, surroundings, wallTime) : [])]);
    return all.map((problem) => findingOf(manifest, problem)).sort((a, b) => (a.line ?? 0) - (b.line ?? 0));
  });
}
