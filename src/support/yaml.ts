// YAML as kubectl reads it, for every file that this program reads or writes.
//
// kubectl follows YAML 1.1, and does not insist on indentation inside brackets and quotes. js-yaml 4 reads those
// files too. js-yaml 5, which @kubernetes/client-node uses, refuses them, and so do the yaml package and Bun.YAML.
import { CORE_SCHEMA, DEFAULT_SCHEMA, dump, type LoadOptions, loadAll, Type } from "js-yaml";

const TRUE = /^(y|Y|yes|Yes|YES|true|True|TRUE|on|On|ON)$/;
const FALSE = /^(n|N|no|No|NO|false|False|FALSE|off|Off|OFF)$/;
const NUMBER = /^([-+]?)(0x[\da-f]+|0o?[0-7]+|0b[01]+|\d+(?:\.\d*)?(?:e[-+]?\d+)?)$/i;

const boolean = new Type("tag:yaml.org,2002:bool", {
  kind: "scalar",
  resolve: (text: string) => TRUE.test(text) || FALSE.test(text),
  construct: (text: string) => TRUE.test(text),
});

/** As in Go, underscores mean nothing, and a leading zero means octal. It takes the place of the type for integers. */
const number = new Type("tag:yaml.org,2002:int", {
  kind: "scalar",
  resolve: (text: string | null) => text !== null && /^[-+\d]/.test(text) && NUMBER.test(text.replaceAll("_", "")),
  construct(text: string) {
    const [, sign, digits = ""] = NUMBER.exec(text.replaceAll("_", "")) ?? [];
    const size = Number(digits.replace(/^0(?=[0-7]+$)/, "0o"));
    return sign === "-" ? -size : size;
  },
  predicate: Number.isSafeInteger,
  represent: String,
});

const mergeKey = new Type("tag:yaml.org,2002:merge", { kind: "scalar", resolve: (text: string) => text === "<<" });

/** kubectl ignores a tag that it does not know, such as `!vault`. */
const unknownTags = (["scalar", "sequence", "mapping"] as const).map((kind) => new Type("", { kind, multi: true }));

const FOR_READING = CORE_SCHEMA.extend({ implicit: [boolean, number, mergeKey], explicit: unknownTags });
const FOR_WRITING = DEFAULT_SCHEMA.extend({ implicit: [number] });

export interface ReadOptions extends Pick<LoadOptions, "listener"> {
  readonly maxDepth?: number;
  readonly maxTotalMergeKeys?: number;
}

/** Every document of the text, which may also be JSON. An empty one is null. Of a repeated key, the last counts. */
export function readYaml(text: string, options: ReadOptions = {}): unknown[] {
  return loadAll(text, null, { ...options, schema: FOR_READING, json: true });
}

/** It quotes every string that kubectl would take for a number or a boolean. */
export function writeYaml(value: unknown): string {
  return dump(value, { schema: FOR_WRITING, lineWidth: -1, noRefs: true });
}
