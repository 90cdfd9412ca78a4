// Finds the Kubernetes objects in a file, as kubectl would read it.

import { YAMLException } from "js-yaml";
import { readYaml } from "../../support/yaml.js";
import {
  MAX_BUDGET_VALUES,
  MAX_FILE_DEPTH,
  MAX_FILE_OBJECTS,
  MAX_FILE_VALUES,
  MAX_FINDINGS_OF_BUDGET,
} from "./limits.js";
import { Outline } from "./outline.js";
import { clipped, isRecord, type Path } from "./problem.js";
import { GROUP, KIND } from "./schema.js";

const SOURCE = "# Source: ";

export interface Manifest {
  readonly file: string;
  /** The template that Helm made it from. */
  readonly template: string | undefined;
  /** Without its status and its managed fields, which applying it ignores. */
  readonly object: Readonly<Record<string, unknown>>;
  /** One with a mistake in its kind or its group must not pass as somebody else's object. */
  readonly isMeantAsBudget: boolean;
  lineOf(path: Path): number;
  repeatedFields(): Path[];
}

/** The text is not YAML or JSON. */
export class Unreadable extends Error {
  readonly line: number | undefined;

  constructor({ reason, mark }: YAMLException) {
    super(reason);
    this.line = mark && mark.line + 1;
  }
}

/** `helm install --dry-run` and `helm get all` put a report around the documents. */
function withoutHelmReport(text: string): string {
  const start = /^NAME: /m.test(text) ? text.search(/^(HOOKS|MANIFEST):$/m) : -1;
  if (start < 0 || !/^MANIFEST:$/m.test(text)) return text;
  const documents = text.slice(start).split(/^NOTES:$/m)[0] ?? "";
  return text.slice(0, start).replace(/.+/g, "") + documents.replace(/^(HOOKS|MANIFEST):$/gm, "");
}

/** Every line keeps its number. */
function normalize(saved: string): string {
  // Files that were joined have a byte-order mark each.
  const text = withoutHelmReport(saved.replace(/\r\n?/g, "\n").replace(/^\uFEFF/gm, ""));
  // kubectl also takes one JSON object after another, as jq writes them.
  return /^\s*\{/.test(text) ? text.replace(/\}(\n+)(?=\{)/g, "}$1--- ") : text;
}

interface Found {
  /** As it is written. */
  readonly value: Record<string, unknown>;
  readonly line: number;
  /** The API server leaves the type out of the items of a list that has only one. */
  readonly typeOfList: object | undefined;
}

/** Each object: the document itself, or the items of a list. */
function* objectsIn(outline: Outline, value: unknown, line: number, typeOfList?: object): Generator<Found> {
  if (Array.isArray(value)) {
    for (const [index, item] of value.entries())
      yield* objectsIn(outline, item, outline.lineOf(value, [index]) ?? line, typeOfList);
  } else if (isRecord(value) && Array.isArray(value.items)) {
    const [apiVersion, kind = ""] = [value.apiVersion, value.kind].map((text) =>
      typeof text === "string" ? clipped(text) : undefined,
    );
    const type = /.List$/.test(kind) ? { apiVersion, kind: kind.slice(0, -4) } : undefined;
    yield* objectsIn(outline, value.items, line, type ?? typeOfList);
  } else if (isRecord(value)) yield { value, line, typeOfList };
}

function appliedPartOf({ value: { status: _, ...fields }, typeOfList }: Found): Record<string, unknown> {
  if (!isRecord(fields.metadata)) return { ...typeOfList, ...fields };
  const { managedFields: __, ...metadata } = fields.metadata;
  return { ...typeOfList, ...fields, metadata };
}

function sizeOfAppliedPart(outline: Outline, { value }: Found): number {
  const managedFields = isRecord(value.metadata) ? value.metadata.managedFields : undefined;
  const ignored = [value.status, managedFields].filter((part) => part !== undefined);
  return ignored.reduce((size: number, part) => size - outline.sizeOf(part), outline.sizeOf(value));
}

function isMeantAsBudget({ apiVersion, kind }: Record<string, unknown>): boolean {
  const hasGroup = typeof apiVersion === "string" && apiVersion.startsWith(GROUP);
  return hasGroup || (typeof kind === "string" && kind.toLowerCase() === KIND.toLowerCase());
}

/** Helm names each template in a comment before its documents. */
function lastTemplateIn(text: string): string | undefined {
  const at = `\n${text}`.lastIndexOf(`\n${SOURCE}`);
  return at < 0 ? undefined : text.slice(at + SOURCE.length).split("\n", 1)[0];
}

function manifestsIn(file: string, source: string): Manifest[] {
  const outline = new Outline();
  const options = { listener: outline.hear, maxDepth: MAX_FILE_DEPTH, maxTotalMergeKeys: MAX_FILE_VALUES };
  const documents = readYaml(source, options);
  const manifests: Manifest[] = [];
  let template: string | undefined;
  let budgetValues = 0;
  for (const [index, { line, offset }] of outline.documents.entries()) {
    template = lastTemplateIn(source.slice(outline.documents[index - 1]?.offset, offset)) ?? template;
    for (const found of objectsIn(outline, documents[index], line)) {
      const object = appliedPartOf(found);
      const isBudget = isMeantAsBudget(object);
      if (isBudget) budgetValues += sizeOfAppliedPart(outline, found);
      if (budgetValues > MAX_BUDGET_VALUES) throw new Error(`has more than ${MAX_BUDGET_VALUES} values in its budgets`);
      if (manifests.length === MAX_FILE_OBJECTS) throw new Error(`has more than ${MAX_FILE_OBJECTS} objects`);
      manifests.push({
        ...{ file, template, object, isMeantAsBudget: isBudget },
        lineOf: (path) => outline.lineOf(found.value, path) ?? found.line,
        repeatedFields: () => outline.repeatedFields(found.value).take(MAX_FINDINGS_OF_BUDGET).toArray(),
      });
    }
  }
  return manifests;
}

export function parseManifests(file: string, text: string): Manifest[] {
  try {
    return manifestsIn(file, normalize(text));
  } catch (error) {
    throw error instanceof YAMLException ? new Unreadable(error) : error;
  }
}
