import * as v from "valibot";
import { type Damage, type Entries, NO_ENTRIES, TABLE_PREFIX, type TableLease } from "../../core/leases/entries.js";
import type { Reservation } from "../../core/model/reservation.js";
import type { Labels } from "../../core/model/selector.js";
import { isNamespace, isObjectName, quoted } from "../../core/model/text.js";
import { parseAs } from "../client/json.js";
import type { Codec, LeaseObject } from "./lease-store.js";

const TABLE_LABEL = "xpdb.form3.tech/lease-table";
const FORMAT = "xpdb.form3.tech/format";
const ENTRIES = "xpdb.form3.tech/entries";
/** What format 1 has no field for. */
const EXTENSION = "xpdb.form3.tech/extension";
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

function annotationsOf({ locks, reservations: all }: Entries, damage: Damage | undefined): Labels {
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

function withDetails(entries: Entries, extension: Extension | undefined): Entries {
  if (!extension) return entries;
  const detailed = (entry: Reservation): Reservation => ({ ...entry, ...extension.details[entry.id] });
  return { locks: entries.locks, reservations: entries.reservations.map(detailed) };
}

function decodeTable({ metadata }: LeaseObject): TableLease {
  const namespace = metadata.name.slice(TABLE_PREFIX.length);
  const { [EXTENSION]: extensionText, ...own } = metadata.annotations ?? {};
  const { [FORMAT]: format = "", [ENTRIES]: text = "" } = own;
  const extension = extensionText === undefined ? undefined : parseAs(extensionSchema, extensionText);
  const unreadable = (cause: string): TableLease => ({
    namespace,
    entries: withDetails(extension?.beside?.entries ?? NO_ENTRIES, extension),
    damage: { cause, content: JSON.stringify(own), since: extension?.beside?.since ?? metadata.resourceVersion ?? "" },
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
  return { namespace, entries: withDetails(entries, extension) };
}

export const TABLE_CODEC: Codec<TableLease> = {
  labelSelector: TABLE_LABEL,
  accepts: ({ name, value }) => name.startsWith(TABLE_PREFIX) && isNamespace(value.namespace),
  decode: (lease) => ({ value: decodeTable(lease) }),
  encode: ({ entries, damage }, previous) => ({
    labels: { [TABLE_LABEL]: "true" },
    annotations: annotationsOf(entries, damage),
    // Nothing reads these. The holder makes each write a change, which a write that only fences must be.
    spec: {
      holderIdentity: `x-pdb@${previous?.version ?? 0}`,
      renewTime: new Date().toISOString().replace("Z", "000Z"),
    },
  }),
};
