import * as v from "valibot";
import { digestOfText } from "../../core/budget/digest.js";
import {
  expectationOf,
  isClient,
  NEVER,
  type StoredWaits,
  WAIT_KINDS,
  type Wait,
} from "../../core/scheduling/waits.js";
import { parseAs } from "../client/json.js";
import { count, list, namespace, text } from "./record-formats.js";
import type { RecordFormat } from "./record-store.js";

/** Release 0.2.0 notes no pauses, and drops a drain that has been silent for this long. */
const RELEASED_PAUSE_MS = 15_000;

const time = v.number();
const who = { scope: text, budget: text, client: text, user: text, pod: text, uid: text, needsHealthy: count };

const releasedWait = v.object({
  ...who,
  kind: v.picklist(["retrying", "controller", "peer"]),
  offers: count,
  waitedMs: count,
  idleMs: count,
  offeredAgoMs: count,
});
type ReleasedWait = v.InferOutput<typeof releasedWait>;

const extendedWait = v.object({
  ...who,
  ...{ id: text, kind: v.picklist(WAIT_KINDS), pausesMs: list(time), wakes: count },
  ...{ since: time, triedAt: time, wokenAt: time, noRoomAt: time, askingUntil: time },
});

function fromReleased({ offers, waitedMs, idleMs, offeredAgoMs, ...rest }: ReleasedWait): Wait {
  const times = { since: -waitedMs, triedAt: -idleMs, wokenAt: -offeredAgoMs, noRoomAt: -NEVER, askingUntil: -idleMs };
  const id = digestOfText(`${rest.scope} ${rest.client} ${rest.uid}`).slice(-12);
  return { ...rest, ...times, id, wakes: offers, pausesMs: [RELEASED_PAUSE_MS] };
}

function toReleased(wait: Wait): object {
  const { scope, budget, client, kind, user, pod, uid, wakes: offers } = wait;
  const ago = (at: number): number => Math.max(0, Math.min(Math.round(-at), NEVER));
  const needsHealthy = expectationOf(wait, 0).holdEndsAt > 0 ? wait.needsHealthy : NEVER;
  const times = { waitedMs: ago(wait.since), idleMs: ago(wait.triedAt), offeredAgoMs: ago(wait.wokenAt) };
  return { scope, budget, client, kind, user, pod, uid, needsHealthy, offers, ...times };
}

export const WAITS_FORMAT: RecordFormat<StoredWaits> = {
  kind: "turns",
  version: "1",
  schema: v.object({ format: v.optional(v.literal(1)), namespace, waits: list(extendedWait) }),
  released: {
    read(content) {
      const value = parseAs(v.object({ namespace, waits: v.array(releasedWait) }), content);
      return value && { ...value, waits: value.waits.map(fromReleased) };
    },
    write: (value) => ({ ...value, waits: value.waits.filter(isClient).map(toReleased) }),
  },
};
