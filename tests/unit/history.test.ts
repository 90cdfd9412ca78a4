import { expect, test } from "bun:test";
import { inTimeline, MAX_ENTRIES, MAX_HISTORY_BYTES, withEntries } from "../../src/core/history/entries.js";
import { HistoryWriter, nameOfHistory } from "../../src/core/history/writer.js";
import { createMemoryStore } from "../../src/kube/storage/memory-store.js";
import { createScheduler } from "../simulation/scheduler.js";
import { countBy, range } from "../support/basics.js";

const DAY_MS = 86_400_000;
const EMPTY = { namespace: "shop", budget: "db", cluster: "a", entries: [] };
const evicted = (uid, at, more) => ({ kind: "allowed", at, pod: "db-0", uid, user: "me", action: "eviction", ...more });
const broken = (at, healthy) => ({ kind: "broken", at, healthy, expected: 9 });
const recovered = (at) => ({ kind: "recovered", at, healthy: 9, expected: 9 });

test("a pod that is approved again and again is one entry, and its successor is another", () => {
  const retries = range(100).map((index) => evicted("old", index * 5_000));
  expect(inTimeline([evicted("new", 501_000), ...retries])).toEqual([
    evicted("old", 0, { lastAt: 495_000 }),
    evicted("new", 501_000),
  ]);
});

test("several replicas' reports of one breach are one, unless it has grown worse or come again", () => {
  const one = [broken(0, 7), broken(9_000, 6), recovered(20_000), broken(30_000, 7)];
  const late = one.map((entry) => ({ ...entry, at: entry.at + 1_500 }));
  expect(inTimeline([...late, ...one])).toEqual(one);
});

test("a write that is made twice adds nothing", () => {
  const news = [evicted("u", 1), evicted("u", 5_000), broken(6_000, 7), recovered(7_000)];
  const once = withEntries(EMPTY, news, 8_000);
  expect(once.entries).toHaveLength(3);
  expect(withEntries(once, news, 9_000)).toEqual(once);
});

test("a long rollout pushes out its own oldest entries, and no override or breach", () => {
  const rollout = range(1_000).map((index) => evicted(`u${index}`, 10 + index));
  const { entries, droppedUntil } = withEntries(
    EMPTY,
    [evicted("o", 1, { kind: "overridden" }), broken(2, 7), ...rollout],
    2_000,
  );
  expect(countBy(entries.map(({ kind }) => kind))).toEqual({ overridden: 1, broken: 1, allowed: MAX_ENTRIES.allowed });
  expect([droppedUntil, entries[2].at]).toEqual([709, 710]);
});

test("entries of the greatest size still fit", () => {
  const large = range(300).map((index) =>
    evicted(`u${index}`, index, { user: "界".repeat(256), detail: "界".repeat(400) }),
  );
  const { entries } = withEntries(EMPTY, large, 1_000);
  expect(Buffer.byteLength(JSON.stringify(entries))).toBeWithin(MAX_HISTORY_BYTES - 3_000, MAX_HISTORY_BYTES + 2);
  expect(entries.at(-1).uid).toBe("u299");
});

test("entries end after 30 days also where nothing is added, and an empty record is deleted", async () => {
  const scheduler = createScheduler();
  const clock = { now: scheduler.now, wallTime: scheduler.now, after: scheduler.after };
  const memory = createMemoryStore();
  const store = { ...memory, scan: async (onRecord) => (await memory.list("shop")).forEach(onRecord) };
  const errors = [];
  const writer = new HistoryWriter({ store, cluster: "a", clock, onError: (message) => errors.push(message) });
  const stopping = new AbortController();
  void writer.run(stopping.signal);
  const budget = { namespace: "shop", name: "db" };
  const stored = async () => (await store.read(nameOfHistory(budget)))?.value.entries.map(({ uid }) => uid);

  writer.add(budget, evicted("first", clock.now()));
  scheduler.advance(20 * DAY_MS);
  writer.add(budget, evicted("second", clock.now()));
  scheduler.advance(9 * DAY_MS);
  expect(await stored()).toEqual(["first", "second"]);
  scheduler.advance(2 * DAY_MS);
  expect(await stored()).toEqual(["second"]);
  scheduler.advance(20 * DAY_MS);
  expect([await stored(), errors]).toEqual([undefined, []]);
  stopping.abort();
});
