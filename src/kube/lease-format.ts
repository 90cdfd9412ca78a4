import * as v from "valibot";
import type { Metadata } from "../budget/pod.js";
import { isObjectName, quoted } from "../budget/text.js";
import { type Entries, NO_ENTRIES } from "../leases/entries.js";
import type { Stored } from "../leases/store.js";

export const LEASE_PREFIX = "xpdb-table-";
export const LEASE_LABEL = "xpdb.form3.tech/lease-table";
const FORMAT = "xpdb.form3.tech/format";
const ENTRIES = "xpdb.form3.tech/entries";
/** Every later release must read each format that was ever released. */
const FORMAT_VERSION = "1";

// Loose, so that a field which a newer replica adds survives our writes during an upgrade.
const entriesSchema = v.object({
  locks: v.array(
    v.looseObject({
      id: v.string(),
      key: v.string(),
      holder: v.string(),
      uid: v.optional(v.string()),
      peer: v.optional(v.string()),
    }),
  ),
  reservations: v.array(
    v.looseObject({
      id: v.string(),
      uid: v.string(),
      pod: v.pipe(v.string(), v.check(isObjectName)),
      renewals: v.optional(v.number()),
      collection: v.optional(v.boolean()),
      labels: v.optional(v.record(v.string(), v.string())),
    }),
  ),
});

export interface LeaseObject {
  readonly metadata: Metadata;
}

export function encodeLease(namespace: string, entries: Entries, previous: Stored | undefined): object {
  return {
    apiVersion: "coordination.k8s.io/v1",
    kind: "Lease",
    metadata: {
      name: LEASE_PREFIX + namespace,
      // Without the UID, a PUT would bring a deleted Lease back instead of failing.
      uid: previous?.uid,
      resourceVersion: previous?.version,
      labels: { [LEASE_LABEL]: "true", "app.kubernetes.io/managed-by": "x-pdb" },
      annotations: { [FORMAT]: FORMAT_VERSION, [ENTRIES]: JSON.stringify(entries) },
    },
    // Nothing reads these. The holder makes each write a change, which a write that only fences must be.
    spec: {
      holderIdentity: `x-pdb@${previous?.version ?? 0}`,
      renewTime: new Date().toISOString().replace("Z", "000Z"),
    },
  };
}

export function decodeLease({ metadata }: LeaseObject): Stored {
  const base = { uid: metadata.uid, version: metadata.resourceVersion ?? "" };
  const unreadable = (why: string): Stored => ({ ...base, entries: NO_ENTRIES, unreadable: why });
  const { [FORMAT]: format = "", [ENTRIES]: text = "" } = metadata.annotations ?? {};
  if (format !== FORMAT_VERSION) return unreadable(`its format is ${quoted(format)}, and we know "${FORMAT_VERSION}"`);
  try {
    const entries: unknown = JSON.parse(text);
    return v.is(entriesSchema, entries) ? { ...base, entries } : unreadable("its entries have the wrong shape");
  } catch {
    return unreadable("its entries are not JSON");
  }
}
