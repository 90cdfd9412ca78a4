import * as v from "valibot";
import type { Labels } from "../../core/budget/selector.js";
import { isNamespace } from "../../core/budget/text.js";
import { isOwnerRecord, type MemberRecord } from "../../core/counting/records.js";
import { labelSelectorSchema } from "./lease-format.js";
import type { RecordFormat } from "./record-store.js";

export const namespace = v.pipe(v.string(), v.check(isNamespace));
export const list = <T extends v.GenericSchema>(item: T): v.GenericSchema<readonly v.InferInput<T>[]> => v.array(item);

export const [text, count] = [v.string(), v.pipe(v.number(), v.integer(), v.minValue(0))];
const flag = v.optional(v.boolean());
const ref = v.object({ apiVersion: text, kind: text, name: text, uid: text });
// Not `v.record`, which drops a key such as "constructor". A label may have that name.
const labels = v.custom<Labels>(
  (given) =>
    typeof given === "object" && given !== null && Object.values(given).every((value) => typeof value === "string"),
);

const OWNER_FORMAT: RecordFormat<MemberRecord> = {
  kind: "owner",
  version: "1",
  holds: isOwnerRecord,
  maxPlainBytes: 32 * 1024,
  schema: v.object({
    namespace,
    ref,
    isBesideScale: flag,
    isHeld: flag,
    members: list(
      v.object({
        name: text,
        uid: text,
        labels,
        ownLabels: v.optional(labels),
        pool: v.optional(text),
        domains: v.optional(labels),
        formerDomains: v.optional(labels),
        neverReady: flag,
        forgottenBy: v.optional(list(text)),
        isAbandoned: flag,
      }),
    ),
    askers: v.record(
      text,
      v.object({ keys: list(text), forgetSeconds: v.optional(count), isIdle: flag, needsDomains: flag }),
    ),
    peak: v.optional(v.object({ places: count, placement: v.optional(text) })),
    renewals: v.optional(count),
  }),
};

/** What release 0.2.0 stores of members. */
const SELECTOR_FORMAT: RecordFormat<MemberRecord> = {
  kind: "members",
  version: "1",
  schema: v.object({
    namespace,
    selector: labelSelectorSchema,
    group: v.optional(v.object({ parent: labelSelectorSchema, keys: list(text), labels })),
    owners: list(
      v.object({
        ref,
        members: v.optional(list(v.object({ name: text, uid: text }))),
        retired: v.optional(list(text)),
      }),
    ),
    renewals: v.optional(v.number()),
    isCopy: flag,
  }) as v.GenericSchema<MemberRecord>,
};

export const MEMBER_FORMATS = [OWNER_FORMAT, SELECTOR_FORMAT];
