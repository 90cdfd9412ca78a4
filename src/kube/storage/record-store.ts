import { gunzipSync, gzipSync } from "node:zlib";
import type * as v from "valibot";
import type { Labels } from "../../core/budget/selector.js";
import { RefusalError } from "../../core/budget/verdict.js";
import type { Sink } from "../../core/cache/mirror.js";
import type { RecordStore, StoredRecord } from "../../core/cache/records.js";
import { type Api, conflictOn } from "../client/api.js";
import { parseAs } from "../client/json.js";
import { listAll } from "../client/list.js";
import { pathOf, RESOURCES } from "../client/resources.js";
import type { FeedOptions } from "../watch/feed.js";
import { follow } from "../watch/follow.js";
import type { LeaseObject } from "./lease-format.js";

/** These Leases lack the lease table's label, so a release that knows only that table never sees them. */
const RECORD_LABEL = "xpdb.form3.tech/record";
const NAMESPACE_LABEL = "xpdb.form3.tech/record-namespace";
const FORMAT = "xpdb.form3.tech/format";
const CONTENT = "xpdb.form3.tech/content";
const EXTENSION = "xpdb.form3.tech/extension";
const COMPRESSED = "xpdb.form3.tech/content-gzip";

/** Kubernetes allows 256 KiB for all of an object's annotations. */
export const MAX_RECORD_CONTENT_BYTES = 240 * 1024;
const MAX_UNCOMPRESSED_BYTES = 16 * 1024 * 1024;

interface Namespaced {
  readonly namespace: string;
}

/** One kind of record. Every later release must read each version of it that was ever released. */
export interface RecordFormat<T> {
  readonly kind: string;
  readonly version: string;
  readonly schema: v.GenericSchema<T>;
  /**
   * For a value that has outgrown its released format, and is stored in a second annotation. An older replica
   * sees only the released content, and drops that annotation when it writes.
   */
  readonly released?: { read(content: string): T | undefined; write(value: T): object };
  /** Whether a value is of this kind, where several kinds share a store. */
  readonly holds?: (value: T) => boolean;
  /** Content that is longer than this is compressed. */
  readonly maxPlainBytes?: number;
}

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

function valueIn<T>({ schema, released }: RecordFormat<T>, annotations: Labels): T | undefined {
  if (!released) return parseAs(schema, contentOf(annotations));
  return parseAs(schema, annotations[EXTENSION] ?? "") ?? released.read(contentOf(annotations));
}

export function decodeRecord<T>(formats: readonly RecordFormat<T>[], { metadata }: LeaseObject): StoredRecord<T> {
  const annotations = metadata.annotations ?? {};
  const format = formats.find(
    ({ kind, version }) => kind === metadata.labels?.[RECORD_LABEL] && version === annotations[FORMAT],
  );
  const value = format && valueIn(format, annotations);
  const stored = {
    namespace: "",
    name: metadata.name,
    uid: metadata.uid,
    version: metadata.resourceVersion ?? "",
    value,
  };
  const isNewer = formats.every(({ version }) => Number(annotations[FORMAT]) > Number(version));
  return isNewer ? { ...stored, isNewer } : stored;
}

export function encodeRecord<T extends Namespaced>(
  formats: readonly RecordFormat<T>[],
  value: T,
): { labels: Labels; annotations: Labels } {
  const format = formats.find(({ holds }) => holds?.(value) ?? true);
  if (!format) throw new Error("no format holds this record");
  const text = JSON.stringify(format.released?.write(value) ?? value);
  const isPlain = text.length <= (format.maxPlainBytes ?? Number.POSITIVE_INFINITY);
  const content = isPlain ? text : gzipSync(text).toString("base64");
  if (content.length > MAX_RECORD_CONTENT_BYTES || text.length > MAX_UNCOMPRESSED_BYTES) {
    throw new RefusalError(
      "Overloaded",
      "an owner has too many members to remember. It lifts when spec.expectedPods is set.",
    );
  }
  const extension = format.released ? JSON.stringify({ format: 1, ...value }) : "";
  const hasExtension = extension && Buffer.byteLength(content + extension) <= MAX_RECORD_CONTENT_BYTES;
  return {
    labels: {
      [RECORD_LABEL]: format.kind,
      [NAMESPACE_LABEL]: value.namespace,
      "app.kubernetes.io/managed-by": "x-pdb",
    },
    annotations: {
      [FORMAT]: format.version,
      [isPlain ? CONTENT : COMPRESSED]: content,
      ...(hasExtension && { [EXTENSION]: extension }),
    },
  };
}

export function selectorOf(formats: readonly { readonly kind: string }[]): string {
  return `${RECORD_LABEL} in (${formats.map(({ kind }) => kind).join(",")})`;
}

/** Keeps each record in a Lease of its own name in `home`. */
export function createKubeRecordStore<T extends Namespaced>(
  api: Api,
  home: string,
  formats: readonly RecordFormat<T>[],
): RecordStore<T> {
  const decode = (lease: LeaseObject): StoredRecord<T> => decodeRecord(formats, lease);
  return {
    async read(name, deadline) {
      const lease = await api.findObject<LeaseObject>(pathOf(RESOURCES.Lease, home, name), name, deadline);
      return lease && decode(lease);
    },
    list(namespace, deadline) {
      const labelSelector = `${selectorOf(formats)},${NAMESPACE_LABEL}=${namespace}`;
      return listAll(api, pathOf(RESOURCES.Lease, home), { labelSelector }, deadline, decode);
    },
    write(name, value, previous, deadline) {
      const metadata = {
        name,
        // Without the UID, a PUT would bring a deleted Lease back instead of failing.
        uid: previous?.uid,
        resourceVersion: previous?.version,
        ...encodeRecord(formats, value),
      };
      const body = { apiVersion: RESOURCES.Lease.apiVersion, kind: "Lease", metadata };
      return previous
        ? api
            .call<LeaseObject>("PUT", pathOf(RESOURCES.Lease, home, name), deadline, body)
            .then(decode, conflictOn(404, 409))
        : api.call<LeaseObject>("POST", pathOf(RESOURCES.Lease, home), deadline, body).then(decode, conflictOn(409));
    },
    remove: ({ name, uid, version }, deadline) =>
      api
        .call("DELETE", pathOf(RESOURCES.Lease, home, name), deadline, {
          preconditions: { uid, resourceVersion: version },
        })
        .then(() => "removed" as const, conflictOn(404, 409)),
  };
}

/** Keeps `sink` filled with the records of these kinds, until the signal aborts. */
export function feedRecords<T>(
  formats: readonly RecordFormat<T>[],
  sink: Sink<StoredRecord<T>>,
  { home, maxAgeMs, ...options }: FeedOptions & { readonly home: string; readonly maxAgeMs: number },
): Promise<void> {
  const path = pathOf(RESOURCES.Lease, home);
  return follow({
    ...options,
    path,
    proof: { path, maxAgeMs },
    labelSelector: selectorOf(formats),
    trim: (lease: LeaseObject) => decodeRecord(formats, lease),
    sink: { ...sink, remove: (_home, name, last) => sink.remove("", name, last) },
  });
}
