import * as v from "valibot";
import { digestOfText, type Labels } from "../../core/model/selector.js";
import { NEVER, type PodNote, type SharedWaits, WAIT_KINDS, type Wait } from "../../core/turns/waits.js";
import { parseAs } from "../client/json.js";
import { count, createRecordCodec, list, namespace, readContent, text } from "./record-codec.js";

/** The waits are in this annotation. The usual one, for the content, has only what release 0.2.0 wrote. */
const EXTENSION = "xpdb.form3.tech/extension";
/** Release 0.2.0 noted no pauses, and dropped a drain that had been silent for this long. */
const UNNOTED_PAUSE_MS = 15_000;

const time = v.number();
const who = { scope: text, budget: text, client: text, user: text, pod: text, uid: text, needsHealthy: count };

/** A note on a pod is stored among the waits, and has "KIND UID CONTAINERS" for its client. */
const entrySchema = v.object({
  ...who,
  ...{ id: text, kind: v.picklist([...WAIT_KINDS, "approved", "refused"]), pausesMs: list(time), wakes: count },
  ...{ since: time, triedAt: time, wokenAt: time, noRoomAt: time, askingUntil: time },
});
type Entry = v.InferOutput<typeof entrySchema>;
const extensionSchema = v.object({ format: v.optional(v.literal(1)), namespace, waits: v.array(entrySchema) });

const contentSchema = v.object({
  namespace,
  waits: v.array(
    v.object({
      ...who,
      kind: v.picklist(["retrying", "controller", "peer"]),
      ...{ offers: count, waitedMs: count, idleMs: count, offeredAgoMs: count },
    }),
  ),
});

function readExtension(annotations: Labels): SharedWaits | undefined {
  const value = parseAs(extensionSchema, annotations[EXTENSION] ?? "");
  if (!value) return undefined;
  const [waits, notes]: [Wait[], PodNote[]] = [[], []];
  for (const entry of value.waits) {
    const { kind, scope, uid, client, since, triedAt: notedAt } = entry;
    if (kind !== "approved" && kind !== "refused") waits.push({ ...entry, kind });
    else notes.push({ kind, scope, uid, containers: Number(client.split(" ")[2]), since, notedAt });
  }
  return { namespace: value.namespace, waits, notes };
}

function readWaitsInContent(annotations: Labels): SharedWaits | undefined {
  const value = readContent(contentSchema)(annotations);
  if (!value) return undefined;
  const waits = value.waits.map(({ offers, waitedMs, idleMs, offeredAgoMs, ...rest }) => {
    const times = {
      since: -waitedMs,
      triedAt: -idleMs,
      wokenAt: -offeredAgoMs,
      noRoomAt: -NEVER,
      askingUntil: -idleMs,
    };
    const id = digestOfText(`${rest.scope} ${rest.client} ${rest.uid}`).slice(-12);
    return { ...rest, ...times, id, wakes: offers, pausesMs: [UNNOTED_PAUSE_MS] };
  });
  return { namespace: value.namespace, waits, notes: [] };
}

function entryOf({ kind, scope, uid, containers, since, notedAt }: PodNote): Entry {
  const client = `${kind} ${uid} ${containers}`;
  const id = digestOfText(`${scope} ${client}`).slice(-12);
  const unused = { budget: "", user: "", pod: "", needsHealthy: 0, pausesMs: [], wakes: 0 };
  const times = { since, triedAt: notedAt, wokenAt: -NEVER, noRoomAt: -NEVER, askingUntil: notedAt };
  return { id, kind, scope, client, uid, ...unused, ...times };
}

export const WAITS_CODEC = createRecordCodec<SharedWaits>(
  { turns: (annotations) => readExtension(annotations) ?? readWaitsInContent(annotations) },
  ({ namespace, waits, notes }) => ({
    [EXTENSION]: JSON.stringify({ format: 1, namespace, waits: [...waits, ...notes.map(entryOf)] }),
  }),
);
