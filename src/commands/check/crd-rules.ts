// What the API server would reject, by the CRD's own schema and CEL rules.
import { type CelInput, CelScalar, celEnv, celMethod, parse, plan } from "@bufbuild/cel";
import { Ajv, type ErrorObject } from "ajv";
import { distance } from "fastest-levenshtein";
import { quoted } from "../../core/model/text.js";
import { errorAt, formatPath, isRecord, type Path, type Problem } from "./problem.js";
import { budgetJsonSchema, CRD_SCHEMA, type Schema } from "./schema.js";

const SCHEMA = budgetJsonSchema();
const validate = new Ajv({ allErrors: true, verbose: true, allowUnionTypes: true }).compile(SCHEMA);
/** A file is judged as a new object, for which Kubernetes gives an `oldSelf` that has no value. */
const CEL = celEnv({ funcs: [celMethod("hasValue", CelScalar.NULL, [], CelScalar.BOOL, () => false)] });
const programs = new Map<string, ReturnType<typeof plan>>();

const TYPES: Readonly<Record<string, string>> = {
  integer: "a whole number",
  string: "a string",
  boolean: "true or false",
  object: "a map",
  array: "a list",
  "integer,string": "a whole number or a percentage",
};

/** The API server drops a field that is null before it looks at it. */
export function withoutNulls(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutNulls);
  if (!isRecord(value)) return value;
  const present = Object.entries(value).filter(([, field]) => field !== null);
  return Object.fromEntries(present.map(([name, field]) => [name, withoutNulls(field)]));
}

function nearest(word: string, choices: readonly string[]): string | undefined {
  const typed = word.slice(0, 100).toLowerCase();
  const [best] = choices
    .map((choice) => ({ choice, away: distance(typed, choice.toLowerCase()) }))
    .sort((a, b) => a.away - b.away);
  return best && best.away <= Math.max(2, best.choice.length / 3) ? best.choice : undefined;
}

function fieldsBelow(schema: Schema, path: Path): Path[] {
  if (schema.items) return fieldsBelow(schema.items, [...path, 0]);
  return Object.entries(schema.properties ?? {}).flatMap(([name, field]) => [
    [...path, name],
    ...fieldsBelow(field, [...path, name]),
  ]);
}

/** The shallowest first. */
const ALL_FIELDS = fieldsBelow(SCHEMA, []).sort((a, b) => a.length - b.length);

/** A field is either misspelled or wrongly indented. */
function suggestField(name: string, parent: Schema): string {
  const sibling = nearest(name, Object.keys(parent.properties ?? {}));
  const elsewhere = ALL_FIELDS.find((path) => path.at(-1) === name);
  const meant =
    elsewhere && distance(name.toLowerCase(), sibling?.toLowerCase() ?? "") > 1 ? formatPath(elsewhere) : sibling;
  return meant ? ` Did you mean ${meant}?` : "";
}

function formatValue(value: unknown): string {
  if (typeof value === "string") return quoted(value);
  if (Array.isArray(value)) return "a list";
  return isRecord(value) ? "a map" : String(value);
}

function typeMistake(wanted: string, value: unknown): string {
  const needsQuotes = wanted === "string" && typeof value !== "object";
  return `must be ${TYPES[wanted] ?? wanted}, and is ${formatValue(value)}.${needsQuotes ? " Put it in quotes." : ""}`;
}

function patternMistake(path: Path, { data, parentSchema }: ErrorObject): string {
  if (Array.isArray(parentSchema?.type))
    return `${formatValue(data)} is not a percentage from 0% to 100%.${/^\d+$/.test(String(data)) ? " Write a number of pods without quotes." : ""}`;
  if (path[0] === "metadata") return `${formatValue(data)} is not a name. Use lower-case letters, digits and hyphens.`;
  return `${formatValue(data)} is not a label key.`;
}

function problemOf(error: ErrorObject): Problem {
  const { keyword, params, data, instancePath, parentSchema = {} } = error;
  const steps = instancePath
    .split("/")
    .slice(1)
    .map((step) => step.replaceAll("~1", "/").replaceAll("~0", "~"));
  const path = steps.map((step, index) =>
    /^\d+$/.test(step) && !/^(matchLabels|labels|annotations)$/.test(steps[index - 1] ?? "") ? Number(step) : step,
  );
  switch (keyword) {
    case "additionalProperties":
      return errorAt(
        [...path, params.additionalProperty],
        `unknown field.${suggestField(params.additionalProperty, parentSchema)}`,
      );
    case "required":
      return errorAt([...path, params.missingProperty], "is required.");
    case "type":
      return errorAt(path, typeMistake(String(params.type), data));
    case "pattern":
      return errorAt(path, patternMistake(path, error));
    case "enum": {
      const choices: string[] = params.allowedValues;
      const meant = choices.length > 1 && nearest(String(data), choices);
      return errorAt(
        path,
        `must be ${choices.join(" or ")}, and is ${formatValue(data)}.${meant ? ` Did you mean ${meant}?` : ""}`,
      );
    }
    default:
      return errorAt(path, `${error.message?.replace("NOT", "not")}.`);
  }
}

function holds(rule: string, self: unknown): boolean {
  const program = programs.getOrInsertComputed(rule, () => plan(CEL, parse(rule)));
  return program({ self: self as CelInput, oldSelf: null }) === true;
}

function brokenRules(schema: Schema, value: unknown, path: Path): Problem[] {
  const own = (schema["x-kubernetes-validations"] ?? []).filter(({ rule }) => !holds(rule, value));
  const children: [string | number, unknown][] = Array.isArray(value)
    ? [...value.entries()]
    : Object.entries(isRecord(value) ? value : {});
  const below = children.flatMap(([step, child]) => {
    const field = schema.items ?? (Object.hasOwn(schema.properties ?? {}, step) && schema.properties?.[step]);
    return field ? brokenRules(field, child, [...path, step]) : [];
  });
  return [...own.map(({ message }) => errorAt(path, `${message}.`)), ...below];
}

export interface Rejections {
  readonly problems: readonly Problem[];
  /** Every field that it has is of the right type, and none is missing. Only then can other rules read it. */
  readonly isReadable: boolean;
}

/** `object` has no nulls. */
export function rejectionsOf(object: unknown): Rejections {
  const errors = validate(object) ? [] : (validate.errors ?? []);
  const isReadable = !errors.some(({ keyword }) => ["type", "required", "maxItems"].includes(keyword));
  return {
    problems: [...errors.map(problemOf), ...(isReadable ? brokenRules(CRD_SCHEMA, object, []) : [])],
    isReadable,
  };
}
