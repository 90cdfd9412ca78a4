import { expect, test } from "bun:test";
import { createPriority } from "../../src/support/time/priority.js";
import { createScheduler } from "../simulation/scheduler.js";

function timeSteps(urgentMs) {
  const clock = createScheduler();
  const priority = createPriority(clock);
  const [giveWay, times] = [priority.background(1_000), []];
  void (async () => {
    for (const ms of urgentMs) {
      if (ms > 0) void priority.urgent(new Promise((resolve) => clock.after(ms, resolve)));
      await giveWay();
      times.push(clock.now());
    }
  })();
  clock.advance(10_000);
  return times;
}

test("background work waits for urgent work, and only while there is some", () => {
  expect(timeSteps([0, 30, 0, 50])).toEqual([0, 30, 30, 80]);
});

test("urgent work that never lets up delays background work by its allowance in all", () => {
  expect(timeSteps([600, 600, 600, 5_000])).toEqual([600, 1_000, 1_000, 1_000]);
});
