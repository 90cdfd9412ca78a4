import * as v from "valibot";
import type { MemberRecord } from "../../core/members/records.js";
import type { Labels } from "../../core/model/selector.js";
import { count, createRecordCodec, list, namespace, readContent, text } from "./record-codec.js";
import { labelSelectorSchema } from "./table-format.js";

const flag = v.optional(v.boolean());
const ref = v.object({ apiVersion: text, kind: text, name: text, uid: text });
// Not `v.record`, which drops a key such as "constructor". A label may have that name.
const labels = v.custom<Labels>(
  (given) =>
    typeof given === "object" && given !== null && Object.values(given).every((value) => typeof value === "string"),
);

const ownerSchema = v.object({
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
});

/** What release 0.2.0 stored of members. */
const selectorSchema = v.object({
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
  isCopy: flag,
});

export const MEMBERS_CODEC = createRecordCodec<MemberRecord>({
  owner: readContent(ownerSchema),
  members: readContent(selectorSchema),
});
