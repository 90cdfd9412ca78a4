import type * as v from "valibot";
import type { Sink } from "../../core/cache/mirror.js";
import type { RecordStore, StoredRecord } from "../../core/cache/records.js";
import { type Api, conflictOn } from "../client/api.js";
import { parseAs } from "../client/json.js";
import { pathOf, RESOURCES } from "../client/resources.js";
import type { FeedOptions } from "../watch/feed.js";
import { follow } from "../watch/follow.js";
import type { LeaseObject } from "./lease-format.js";

/** These Leases lack the lease table's label, so a release that knows only that table never sees them. */
const RECORD_LABEL = "xpdb.form3.tech/record";
const FORMAT = "xpdb.form3.tech/format";
const CONTENT = "xpdb.form3.tech/content";

/** One kind of record. Every later release must read each version of it that was ever released. */
export interface RecordFormat<T> {
  readonly kind: string;
  readonly version: string;
  readonly schema: v.GenericSchema<T>;
}

export function decodeRecord<T>({ version, schema }: RecordFormat<T>, { metadata }: LeaseObject): StoredRecord<T> {
  const { [FORMAT]: format, [CONTENT]: text = "" } = metadata.annotations ?? {};
  const value = format === version ? parseAs(schema, text) : undefined;
  return { namespace: "", name: metadata.name, uid: metadata.uid, version: metadata.resourceVersion ?? "", value };
}

/** Keeps each record in a Lease of its own name in `home`. */
export function createKubeRecordStore<T>(api: Api, home: string, format: RecordFormat<T>): RecordStore<T> {
  const decode = (lease: LeaseObject): StoredRecord<T> => decodeRecord(format, lease);
  return {
    async read(name, deadline) {
      const lease = await api.findObject<LeaseObject>(pathOf(RESOURCES.Lease, home, name), name, deadline);
      return lease && decode(lease);
    },
    write(name, value, previous, deadline) {
      const metadata = {
        name,
        // Without the UID, a PUT would bring a deleted Lease back instead of failing.
        uid: previous?.uid,
        resourceVersion: previous?.version,
        labels: { [RECORD_LABEL]: format.kind, "app.kubernetes.io/managed-by": "x-pdb" },
        annotations: { [FORMAT]: format.version, [CONTENT]: JSON.stringify(value) },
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

/** Keeps `sink` filled with the records of one kind, until the signal aborts. */
export function feedRecords<T>(
  format: RecordFormat<T>,
  sink: Sink<StoredRecord<T>>,
  { home, maxAgeMs, ...options }: FeedOptions & { readonly home: string; readonly maxAgeMs: number },
): Promise<void> {
  const path = pathOf(RESOURCES.Lease, home);
  return follow({
    ...options,
    path,
    proof: { path, maxAgeMs },
    labelSelector: `${RECORD_LABEL}=${format.kind}`,
    trim: (lease: LeaseObject) => decodeRecord(format, lease),
    sink: { ...sink, remove: (_home, name, last) => sink.remove("", name, last) },
  });
}
