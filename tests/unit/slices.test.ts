import { expect, test } from "bun:test";
import { sleep } from "../../src/support/time/clock.js";
import { createSlicer } from "../../src/support/time/slices.js";
import { createScheduler } from "../simulation/scheduler.js";

/** How long each step of background work waits, when urgent work of these lengths arrives before it. */
function timeSteps(urgentMs) {
  const clock = createScheduler();
  const work = new Set();
  const nextSlice = createSlicer(clock, { work, allowanceMs: 1_000 });
  const times = [];
  void (async () => {
    for (const ms of urgentMs) {
      // Each step takes a whole slice.
      await sleep(clock, 1);
      const urgent = ms > 0 && sleep(clock, ms).then(() => work.delete(urgent));
      if (urgent) work.add(urgent);
      const began = clock.now();
      await nextSlice();
      times.push(clock.now() - began);
    }
  })();
  clock.advance(10_000);
  return times;
}

test("background work waits for urgent work, and only while there is some", () => {
  expect(timeSteps([0, 30, 0, 50])).toEqual([0, 30, 0, 50]);
});

test("urgent work that never lets up delays background work by its allowance in all", () => {
  expect(timeSteps([600, 600, 600, 5_000])).toEqual([600, 400, 0, 0]);
});
