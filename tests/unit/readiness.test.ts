import { expect, test } from "bun:test";
import { createMirrors } from "../../src/core/cache/mirrors.js";
import { CLOCK_MARGIN_MS } from "../../src/core/cache/readiness.js";

test("only the pods of the first list are timed by their node's clock, with a margin", () => {
  let [now, wall] = [0, 1_000_000];
  const pods = createMirrors({ now: () => now, wallTime: () => wall }).Pod;
  const podOf = (name, readyAt) => ({ namespace: "shop", name, uid: name, labels: {}, ready: true, readyAt });
  const list = (...all) => {
    const load = pods.reload();
    all.forEach(load.add);
    load.commit();
  };
  const [old, ahead, undated] = [podOf("old", 900_000), podOf("ahead", 5_000_000), podOf("undated")];
  list(old, ahead, undated);
  [now, wall] = [1_000, 9_000_000];
  expect([old, ahead, undated].map(pods.readyFor)).toEqual([101_000 - CLOCK_MARGIN_MS, 1_000, 1_000]);

  const [late, flapped, unseen] = [podOf("late", 1), podOf("ahead", 2), podOf("unseen", 3)];
  list({ ...old }, late, flapped);
  expect(pods.readyFor(unseen)).toBe(0);
  now = 3_000;
  expect([old, late, flapped, unseen].map(pods.readyFor)).toEqual([103_000 - CLOCK_MARGIN_MS, 2_000, 2_000, 2_000]);
});
