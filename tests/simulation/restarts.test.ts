import { expect, test } from "bun:test";
import { script } from "./script.js";

const HOUR_MS = 3_600_000;
const DEADLINE = { containers: 0, restarts: { activeDeadlineSeconds: 0 } };

/** An update of db-0 in a is approved and commits, and the kubelet does nothing. */
function updated(delays, restart) {
  const story = script({ budget: { maxUnavailable: 1, pacing: "Parallel" } });
  const { a, run, world } = story;
  expect(a.ask("db-0", { action: "restart", restart, commitShare: null }).allowed).toBe(true);
  a.edit("db-0", { containers: 1, delays: { graceSeconds: 30, ...delays } });
  const isReservedAfter = (ms) => {
    world.scheduler.advance(ms - 5_000);
    run(5_000);
    return a.replicas[0].table.openReservations() > 0;
  };
  return Object.assign(story, { isReservedAfter });
}

test.each([30, 600])("a restart that never comes is given up once a grace period of %d s is over", (graceSeconds) => {
  using story = updated({ graceSeconds });
  expect(story.isReservedAfter(60_000 + graceSeconds * 1000)).toBe(true);
  expect(story.isReservedAfter(20_000)).toBe(false);
  expect(story.b.ask("db-0").allowed).toBe(true);
});

test("a deferred resize stays reserved, and the kubelet has its whole time once the resize is granted", () => {
  using story = updated({ isResizeDeferred: true });
  expect(story.isReservedAfter(HOUR_MS / 2)).toBe(true);
  story.a.edit("db-0", { delays: undefined });
  expect([story.isReservedAfter(50_000), story.isReservedAfter(20_000)]).toEqual([true, false]);
});

test("a resize that stays deferred is given up after an hour", () => {
  using story = updated({ isResizeDeferred: true });
  expect([story.isReservedAfter(HOUR_MS - 10_000), story.isReservedAfter(20_000)]).toEqual([true, false]);
});

test("a pod whose deadline is near stays reserved until it has failed, though a container restarts", () => {
  using story = updated({ deadlineAt: HOUR_MS / 2 }, DEADLINE);
  story.a.edit("db-0", { restarts: { main: 1 } });
  expect(story.isReservedAfter(HOUR_MS / 2)).toBe(true);
  expect(story.b.ask("db-0").reason).toBe("NoRoom");
  story.a.edit("db-0", { phase: "Failed", ready: false });
  expect([story.isReservedAfter(10_000), story.isReservedAfter(20_000)]).toEqual([true, false]);
});

test("a deadline that is days away holds nothing for long", () => {
  using story = updated({ deadlineAt: 48 * HOUR_MS }, DEADLINE);
  expect(story.isReservedAfter(110_000)).toBe(false);
});
