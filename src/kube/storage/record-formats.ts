import * as v from "valibot";
import { isNamespace } from "../../core/budget/text.js";
import type { Membership } from "../../core/counting/membership.js";
import type { StoredWaits } from "../../core/scheduling/waits.js";
import { labelSelectorSchema } from "./lease-format.js";
import type { RecordFormat } from "./record-store.js";

const namespace = v.pipe(v.string(), v.check(isNamespace));
const list = <T extends v.GenericSchema>(item: T): v.GenericSchema<readonly v.InferInput<T>[]> => v.array(item);

export const MEMBERSHIP_FORMAT: RecordFormat<Membership> = {
  kind: "members",
  version: "1",
  schema: v.object({
    namespace,
    selector: labelSelectorSchema,
    group: v.optional(
      v.object({ parent: labelSelectorSchema, keys: list(v.string()), labels: v.record(v.string(), v.string()) }),
    ),
    owners: list(
      v.object({
        ref: v.object({ apiVersion: v.string(), kind: v.string(), name: v.string(), uid: v.string() }),
        members: v.optional(list(v.object({ name: v.string(), uid: v.string() }))),
        retired: v.optional(list(v.string())),
      }),
    ),
    renewals: v.optional(v.number()),
  }) as v.GenericSchema<Membership>,
};

const [text, count] = [v.string(), v.pipe(v.number(), v.integer(), v.minValue(0))];

export const WAITS_FORMAT: RecordFormat<StoredWaits> = {
  kind: "turns",
  version: "1",
  schema: v.object({
    namespace,
    waits: list(
      v.object({
        ...{ scope: text, budget: text, client: text, kind: v.picklist(["retrying", "controller", "peer"]) },
        ...{ user: text, pod: text, uid: text, needsHealthy: count, offers: count },
        ...{ waitedMs: count, idleMs: count, offeredAgoMs: count },
      }),
    ),
  }),
};
