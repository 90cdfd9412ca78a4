// Each budget's history is a Lease of its own, so that one budget's traffic cannot push out another's.
import * as v from "valibot";
import type { Stored } from "../../core/cache/store.js";
import { type EntryKind, type History, MAX_ENTRIES } from "../../core/history/entries.js";
import { type HistoryStore, nameOfHistory } from "../../core/history/writer.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { Api } from "../client/api.js";
import { listAll, type Page, readPages } from "../client/list.js";
import { pathOf, RESOURCES } from "../client/resources.js";
import { createLeaseStore, decodeStored, type LeaseObject } from "./lease-store.js";
import { count, createRecordCodec, list, namespace, readContent, text } from "./record-codec.js";

/** The latest time that a date can hold. */
const time = v.pipe(count, v.maxValue(8.64e15));
const [optionalText, optionalCount] = [v.optional(text), v.optional(count)];

const schema = v.object({
  namespace,
  budget: text,
  cluster: text,
  droppedUntil: v.optional(time),
  entries: list(
    v.object({
      kind: v.picklist(Object.keys(MAX_ENTRIES) as EntryKind[]),
      at: time,
      lastAt: v.optional(time),
      pod: optionalText,
      uid: optionalText,
      user: optionalText,
      action: optionalText,
      reason: optionalText,
      healthy: optionalCount,
      expected: optionalCount,
      detail: optionalText,
    }),
  ),
});

const CODEC = createRecordCodec<History>({ history: readContent(schema) });
const decode = (lease: LeaseObject): Stored<History | undefined> => decodeStored(CODEC, lease);

export function createHistoryStore(api: Api, home: string): HistoryStore {
  return {
    ...createLeaseStore(api, home, CODEC),
    async scan(onRecord, deadline) {
      const query = { labelSelector: CODEC.labelSelector, limit: "5" };
      const read = (page: string): Promise<Page<LeaseObject>> => api.call("GET", page, deadline);
      await readPages(pathOf(RESOURCES.Lease, home), query, read, (lease) => onRecord(decode(lease)));
    },
  };
}

/** Without `home` it looks in every namespace, and finds several records if the guard has moved. */
export function findHistories(
  api: Api,
  home: string | undefined,
  budget: Parameters<typeof nameOfHistory>[0],
  deadline: Deadline,
): Promise<Stored<History | undefined>[]> {
  const query = { labelSelector: CODEC.labelSelector, fieldSelector: `metadata.name=${nameOfHistory(budget)}` };
  return listAll(api, pathOf(RESOURCES.Lease, home), query, deadline, decode);
}
