// Every kind of document but the lease table is one JSON text in an annotation.

import { gunzipSync, gzipSync } from "node:zlib";
import * as v from "valibot";
import type { Labels } from "../../core/model/selector.js";
import { isNamespace } from "../../core/model/text.js";
import { RefusalError } from "../../core/model/verdict.js";
import { parseAs } from "../client/json.js";
import { type Codec, NAMESPACE_LABEL } from "./lease-store.js";

const RECORD_LABEL = "xpdb.form3.tech/record";
const FORMAT = "xpdb.form3.tech/format";
/** Of every kind so far. */
const FORMAT_VERSION = 1;
const CONTENT = "xpdb.form3.tech/content";
const COMPRESSED = "xpdb.form3.tech/content-gzip";

/** Kubernetes allows 256 KiB for all of an object's annotations. */
export const MAX_RECORD_CONTENT_BYTES = 240 * 1024;
const MAX_PLAIN_BYTES = 32 * 1024;
const MAX_UNCOMPRESSED_BYTES = 16 * 1024 * 1024;

export const namespace = v.pipe(v.string(), v.check(isNamespace));
export const list = <T extends v.GenericSchema>(item: T): v.GenericSchema<readonly v.InferInput<T>[]> => v.array(item);

export const [text, count] = [v.string(), v.pipe(v.number(), v.integer(), v.minValue(0))];

function contentOf(annotations: Labels): string {
  const compressed = annotations[COMPRESSED];
  if (compressed === undefined) return annotations[CONTENT] ?? "";
  try {
    return gunzipSync(Buffer.from(compressed, "base64"), { maxOutputLength: MAX_UNCOMPRESSED_BYTES }).toString();
  } catch {
    // No schema accepts this, so the record reads as damaged.
    return "";
  }
}

function annotationsFor(value: unknown): Labels {
  const json = JSON.stringify(value);
  const isPlain = json.length <= MAX_PLAIN_BYTES;
  const content = isPlain ? json : gzipSync(json).toString("base64");
  if (content.length <= MAX_RECORD_CONTENT_BYTES && json.length <= MAX_UNCOMPRESSED_BYTES) {
    return { [isPlain ? CONTENT : COMPRESSED]: content };
  }
  const message = "an owner has too many members to remember. It lifts when spec.expectedPods is set.";
  throw new RefusalError("Overloaded", message);
}

/** Gives the value in a Lease's annotations. Undefined if they are damaged. */
type Reader<T> = (annotations: Labels) => T | undefined;

export function readContent<T>(schema: v.GenericSchema<T>): Reader<T> {
  return (annotations) => parseAs(schema, contentOf(annotations));
}

/** It reads each of these kinds, and writes the first. */
export function createRecordCodec<T extends { readonly namespace: string }>(
  readers: Readonly<Record<string, Reader<T>>>,
  write: (value: T) => Labels = annotationsFor,
): Codec<T | undefined> {
  const kinds = Object.keys(readers);
  return {
    labelSelector: `${RECORD_LABEL} in (${kinds.join(",")})`,
    decode({ metadata: { labels, annotations } }) {
      const format = annotations?.[FORMAT];
      if (Number(format) > FORMAT_VERSION) return { value: undefined, isNewer: true };
      const read =
        format === String(FORMAT_VERSION)
          ? readers[kinds.find((kind) => kind === labels?.[RECORD_LABEL]) ?? ""]
          : undefined;
      return { value: read?.(annotations ?? {}) };
    },
    encode: (value) => ({
      labels: { [RECORD_LABEL]: kinds[0] ?? "", [NAMESPACE_LABEL]: value.namespace },
      annotations: { [FORMAT]: String(FORMAT_VERSION), ...write(value) },
    }),
  };
}
