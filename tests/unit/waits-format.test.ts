import { expect, test } from "bun:test";
import { WAITS_CODEC } from "../../src/kube/storage/waits-format.js";

const EXTENSION = "xpdb.form3.tech/extension";
const who = { scope: "s", budget: "db", client: "admin", kind: "retrying", user: "admin", pod: "db-0", uid: "u" };
const times = { since: -60_000, triedAt: -1_000, wokenAt: -5_000, noRoomAt: -1_000, askingUntil: -1_000 };
const wait = { ...who, ...times, id: "abc", needsHealthy: 9, wakes: 0, pausesMs: [20_000, 20_000] };
const note = { kind: "approved", scope: "s", uid: "u", containers: -7, since: -9_000, notedAt: -1_000 };
const shared = { namespace: "shop", waits: [wait], notes: [note] };
const read = (metadata) => WAITS_CODEC.decode({ metadata }).value;

test("waits and notes on pods are read back as they were written", () => {
  expect(read(WAITS_CODEC.encode(shared))).toEqual(shared);
});

test.each([
  ["damaged", "{"],
  ["of a later format", JSON.stringify({ format: 2, namespace: "shop", waits: [] })],
])("waits that are %s read as unusable", (_, extension) => {
  const { labels, annotations } = WAITS_CODEC.encode(shared);
  expect(read({ labels, annotations: { ...annotations, [EXTENSION]: extension } })).toBeUndefined();
});
