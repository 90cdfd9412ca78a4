// Judges all the budgets in some manifests.
import { distance } from "fastest-levenshtein";
import { type Budget, parseBudget } from "../../core/budget/budget.js";
import { FROZEN_UNTIL } from "../../core/budget/freeze.js";
import { salvageSelector } from "../../core/budget/selector.js";
import type { BudgetObject } from "../../core/budget/spec.js";
import { rejectionsOf, withoutNulls } from "./crd-rules.js";
import type { Manifest } from "./manifests.js";
import { errorAt, isRecord, type Problem, spellPath } from "./problem.js";
import { GROUP, KIND } from "./schema.js";
import { type FiledBudget, warningsOf } from "./warnings.js";
import { mayMakeOtherPods, workloadOf } from "./workloads.js";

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

/** One with a mistake in its kind or its group must not pass as somebody else's object. */
export function isMeantAsBudget({ object: { apiVersion, kind } }: Manifest): boolean {
  return String(apiVersion).startsWith(GROUP) || String(kind).toLowerCase() === KIND.toLowerCase();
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
  const budget = [namespace, name ?? "(no name)"].filter((part) => part && typeof part !== "object").join("/");
  return { level, file, line: manifest.lineOf(path), template, budget, field: spellPath(path), message };
}

export function findingsIn(manifests: readonly Manifest[], wallTime: number): Finding[] {
  const checked = manifests.filter(isMeantAsBudget).map((manifest) => {
    const { problems, budget } = validateBudget(manifest.object);
    const filed: FiledBudget | undefined = budget && { budget, place: `${manifest.file}:${manifest.lineOf([])}` };
    return { manifest, problems, filed };
  });
  const objects = manifests.filter(({ object }) => object.kind !== undefined);
  const files = {
    budgets: checked.flatMap(({ filed }) => filed ?? []),
    workloads: objects.flatMap((manifest) => workloadOf(manifest) ?? []),
    namespaces: objects
      .filter(({ object }) => object.kind === "Namespace")
      .map((each) => String(metadataOf(each).name)),
    mayHaveOtherPods: objects.some((manifest) => mayMakeOtherPods(manifest) && !workloadOf(manifest)),
  };
  return checked.flatMap(({ manifest, problems, filed }) => {
    const repeats = manifest
      .repeatedFields()
      .map((path): Problem => ({ level: "warning", path, message: "is given twice, and only the last counts." }));
    const all = [...problems, ...repeats, ...(filed ? warningsOf(filed, files, wallTime) : [])];
    return all.map((problem) => findingOf(manifest, problem)).sort((a, b) => (a.line ?? 0) - (b.line ?? 0));
  });
}
