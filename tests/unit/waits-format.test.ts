import { expect, test } from "bun:test";
import { decodeRecord, encodeRecord } from "../../src/kube/storage/record-store.js";
import { WAITS_FORMAT } from "../../src/kube/storage/waits-format.js";

const [CONTENT, EXTENSION] = ["xpdb.form3.tech/content", "xpdb.form3.tech/extension"];
const who = { scope: "s", budget: "db", client: "admin", kind: "retrying", user: "admin", pod: "db-0", uid: "u" };
const released = { ...who, needsHealthy: 9, offers: 0, waitedMs: 60_000, idleMs: 1_000, offeredAgoMs: 5_000 };
const times = { since: -60_000, triedAt: -1_000, wokenAt: -5_000, noRoomAt: -1_000, askingUntil: -1_000 };
const wait = { ...who, ...times, id: "abc", needsHealthy: 9, wakes: 0, pausesMs: [20_000, 20_000] };
const note = { ...wait, kind: "approved", client: "approved u" };
const read = (metadata) => decodeRecord([WAITS_FORMAT], { metadata: { name: "x", ...metadata } }).value;

test("waits are stored whole, beside a content in the released format that has only clients", () => {
  const metadata = encodeRecord([WAITS_FORMAT], { namespace: "shop", waits: [wait, note] });
  expect(read(metadata).waits).toEqual([wait, note]);
  expect(JSON.parse(metadata.annotations[CONTENT])).toEqual({ namespace: "shop", waits: [released] });
});

test.each([
  ["dropped by release 0.2.0", undefined],
  ["damaged", "{"],
  ["of a later format", JSON.stringify({ format: 2, namespace: "shop", waits: [] })],
])("a client keeps its place if the extension is %s", (_, extension) => {
  const { labels, annotations } = encodeRecord([WAITS_FORMAT], { namespace: "shop", waits: [wait] });
  const { waits } = read({ labels, annotations: { ...annotations, [EXTENSION]: extension } });
  expect(waits).toMatchObject([{ ...who, since: -60_000, triedAt: -1_000, needsHealthy: 9 }]);
});
