import * as v from "valibot";
import type { Metadata } from "../../core/budget/pod.js";
import type { Reservation } from "../../core/budget/reservation.js";
import { isObjectName, quoted } from "../../core/budget/text.js";
import { type Entries, NO_ENTRIES } from "../../core/leases/entries.js";
import type { Stored } from "../../core/leases/store.js";
import { parseAs } from "../client/json.js";

export const LEASE_PREFIX = "xpdb-table-";
export const LEASE_LABEL = "xpdb.form3.tech/lease-table";
const FORMAT = "xpdb.form3.tech/format";
const ENTRIES = "xpdb.form3.tech/entries";
/**
 * What format 1 has no field for. A replica that does not know this annotation drops it when it writes,
 * and is left with entries that are still valid.
 */
const EXTENSION = "xpdb.form3.tech/extension";
/** Every later release must read each format that was ever released. */
const FORMAT_VERSION = "1";

export const labelSelectorSchema = v.object({
  matchLabels: v.optional(v.record(v.string(), v.string())),
  matchExpressions: v.optional(
    v.array(v.object({ key: v.string(), operator: v.string(), values: v.optional(v.array(v.string())) })),
  ),
});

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

const detailsSchema = v.object({
  restart: v.optional(v.object({ containers: v.number(), restarts: v.record(v.string(), v.number()) })),
  selector: v.optional(labelSelectorSchema),
});

const extensionSchema = v.object({
  format: v.literal(1),
  /** By the id of a reservation. */
  details: v.record(v.string(), detailsSchema),
  /** Entries that were added while the Lease's own could not be read. */
  beside: v.optional(v.object({ since: v.string(), entries: entriesSchema })),
});
type Extension = v.InferOutput<typeof extensionSchema>;

export interface LeaseObject {
  readonly metadata: Metadata;
}

function annotationsOf({ locks, reservations: all }: Entries, damage: Stored["damage"]): object {
  const detailed = all.filter(({ restart, selector }) => restart || selector);
  const details = Object.fromEntries(detailed.map(({ id, restart, selector }) => [id, { restart, selector }]));
  const entries = { locks, reservations: all.map(({ restart: _restart, selector: _selector, ...rest }) => rest) };
  if (damage) {
    const extension = { format: 1, details, beside: { since: damage.since, entries } };
    return { ...JSON.parse(damage.content), [EXTENSION]: JSON.stringify(extension) };
  }
  const extension = detailed.length > 0 && { [EXTENSION]: JSON.stringify({ format: 1, details }) };
  return { [FORMAT]: FORMAT_VERSION, [ENTRIES]: JSON.stringify(entries), ...extension };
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
      annotations: annotationsOf(entries, previous?.damage),
    },
    // Nothing reads these. The holder makes each write a change, which a write that only fences must be.
    spec: {
      holderIdentity: `x-pdb@${previous?.version ?? 0}`,
      renewTime: new Date().toISOString().replace("Z", "000Z"),
    },
  };
}

function withDetails(entries: Entries, extension: Extension | undefined): Entries {
  if (!extension) return entries;
  const detailed = (entry: Reservation): Reservation => ({ ...entry, ...extension.details[entry.id] });
  return { locks: entries.locks, reservations: entries.reservations.map(detailed) };
}

export function decodeLease({ metadata }: LeaseObject): Stored {
  const base = { uid: metadata.uid, version: metadata.resourceVersion ?? "" };
  const { [EXTENSION]: extensionText, ...own } = metadata.annotations ?? {};
  const { [FORMAT]: format = "", [ENTRIES]: text = "" } = own;
  const extension = extensionText === undefined ? undefined : parseAs(extensionSchema, extensionText);
  const unreadable = (cause: string): Stored => ({
    ...base,
    entries: withDetails(extension?.beside?.entries ?? NO_ENTRIES, extension),
    damage: { cause, content: JSON.stringify(own), since: extension?.beside?.since ?? base.version },
  });
  if (format !== FORMAT_VERSION) return unreadable(`its format is ${quoted(format)}, and we know "${FORMAT_VERSION}"`);
  const entries = parseAs(entriesSchema, text);
  if (!entries) {
    return unreadable(
      parseAs(v.unknown(), text) === undefined ? "its entries are not JSON" : "its entries have the wrong shape",
    );
  }
  // Entries beside readable ones mean that the damage was in the extension, or was edited away by hand.
  if (extensionText !== undefined && (!extension || extension.beside))
    return unreadable(`its ${EXTENSION} is not usable`);
  return { ...base, entries: withDetails(entries, extension) };
}
