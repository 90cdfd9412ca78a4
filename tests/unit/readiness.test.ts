import { expect, test } from "bun:test";
import { CLOCK_MARGIN_MS } from "../../src/core/cache/readiness.js";
import { createWatchCaches } from "../../src/core/cache/watch-caches.js";

test("only the pods of the first list are timed by their node's clock, with a margin", () => {
  let [now, wall] = [0, 1_000_000];
  const pods = createWatchCaches({ now: () => now, wallTime: () => wall }).Pod;
  const podOf = (name, readyAt) => ({ namespace: "shop", name, uid: name, labels: {}, ready: true, readyAt });
  const readyFor = (pod) => now - pods.readySince(pod);
  const list = (...all) => {
    const load = pods.reload();
    all.forEach(load.add);
    load.commit();
  };
  const [old, ahead, undated] = [podOf("old", 900_000), podOf("ahead", 5_000_000), podOf("undated")];
  list(old, ahead, undated);
  [now, wall] = [1_000, 9_000_000];
  expect([old, ahead, undated].map(readyFor)).toEqual([101_000 - CLOCK_MARGIN_MS, 1_000, 1_000]);

  const [late, flapped, unseen] = [podOf("late", 1), podOf("ahead", 2), podOf("unseen", 3)];
  list({ ...old }, late, flapped);
  expect(readyFor(unseen)).toBe(0);
  now = 3_000;
  expect([old, late, flapped, unseen].map(readyFor)).toEqual([103_000 - CLOCK_MARGIN_MS, 2_000, 2_000, 2_000]);
});
