// Finds the Kubernetes objects in a file, as kubectl would read it.

import { constructFromEvents, EVENT_ID, type Event, getScalarValue, parseEvents, YAMLException } from "js-yaml";
import { KUBECTL_YAML } from "../../kube/client/kubeconfig.js";
import { MAX_FILE_DEPTH, MAX_FILE_VALUES } from "./limits.js";
import { descend, type Outline, outlineOf, repeatedFields } from "./outline.js";
import { isRecord, type Path } from "./problem.js";
import { mentionsBudgets } from "./schema.js";

export interface Manifest {
  readonly file: string;
  /** The template that Helm made it from. */
  readonly template: string | undefined;
  readonly object: Readonly<Record<string, unknown>>;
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

function splitDocuments(events: readonly Event[]): Event[][] {
  const documents: Event[][] = [];
  for (const event of events) {
    if (event.type === EVENT_ID.DOCUMENT) documents.push([]);
    documents.at(-1)?.push(event);
  }
  return documents;
}

/** Each object, with the path to it: the document itself, or the items of a list. */
function objectsIn(value: unknown, path: Path = []): [Record<string, unknown>, Path][] {
  if (Array.isArray(value)) return value.flatMap((item, index) => objectsIn(item, [...path, index]));
  if (!isRecord(value)) return [];
  if (!Array.isArray(value.items)) return [[value, path]];
  // The API server leaves the type out of the items of a list that has only one.
  const type = /.List$/.test(String(value.kind)) && {
    apiVersion: value.apiVersion,
    kind: String(value.kind).slice(0, -4),
  };
  return objectsIn(value.items, [...path, "items"]).map(([item, at]) => [{ ...type, ...item }, at]);
}

/** Undefined for another program's document that cannot be built, as when it has tags of its own. */
function valueOfDocument(source: string, events: Event[]): unknown {
  try {
    return constructFromEvents(events, {
      source,
      schema: KUBECTL_YAML,
      json: true,
      maxTotalMergeKeys: MAX_FILE_VALUES,
    })[0];
  } catch (error) {
    if (events.some((event) => event.type === EVENT_ID.SCALAR && mentionsBudgets(getScalarValue(source, event))))
      throw error;
    return undefined;
  }
}

function manifestsIn(file: string, source: string): Manifest[] {
  const documents = splitDocuments(parseEvents(source, { maxDepth: MAX_FILE_DEPTH }));
  const outlines = documents.map((events) => outlineOf(source, events));
  if (outlines.reduce((sum, { values }) => sum + values, 0) > MAX_FILE_VALUES)
    throw new Error(`has more than ${MAX_FILE_VALUES} values, counting all that its aliases stand for`);

  const breaks = [...source.matchAll(/\n/g)].map(({ index }) => index);
  const templates = [...source.matchAll(/^# Source: (.*)$/gm)];
  let seen = 0;
  return documents.flatMap((events, index) => {
    const root = outlines[index] as Outline;
    while ((templates[seen]?.index ?? source.length) < root.offset) seen++;
    const template = templates[seen - 1]?.[1];
    return objectsIn(valueOfDocument(source, events)).map(([object, at]) => ({
      file,
      template,
      object,
      lineOf(path) {
        const { offset } = descend(root, [...at, ...path]);
        return breaks.findLastIndex((position) => position < offset) + 2;
      },
      repeatedFields: () => repeatedFields(descend(root, at)),
    }));
  });
}

export function parseManifests(file: string, text: string): Manifest[] {
  try {
    return manifestsIn(file, normalize(text));
  } catch (error) {
    throw error instanceof YAMLException ? new Unreadable(error) : error;
  }
}
