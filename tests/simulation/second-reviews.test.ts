import { expect, test } from "bun:test";
import { GOLD } from "./plan.js";
import { NEVER, saying, script } from "./script.js";

const PROBE = { probe: { endpoint: "probe" } };

test("a pod that is approved and then comes under a second budget is counted for that one", () => {
  using story = script();
  const { a, run } = story;
  a.setBudget("gold", { selector: { matchLabels: GOLD }, minAvailable: 1 });
  run(11_000);
  expect(a.ask("db-0", NEVER).allowed).toBe(true);
  a.edit("db-0", { labels: GOLD });
  run(100);
  expect(a.ask("db-0", NEVER)).toMatchObject(saying("NoRoom", "budget shop/gold"));
});

test("a second budget's probe is asked, although the first budget has the same selector and approved the pod", () => {
  using story = script({ probeAllows: () => false });
  const { a, run } = story;
  expect(a.ask("db-0", NEVER).allowed).toBe(true);
  a.setBudget("db", undefined);
  a.setBudget("twin", { selector: { matchLabels: { app: "db" } }, maxUnavailable: 1, ...PROBE });
  run(100);
  expect(a.ask("db-0", NEVER).reason).toBe("ProbeRefused");
});

test("a pod that is approved and then moves to another group is counted in that group", () => {
  const budget = { minAvailable: 3, groupBy: ["shard"], pacing: "Parallel" };
  using story = script({ workload: { size: 3, shards: 2 }, budget });
  const { a, run } = story;
  expect(a.ask("db-0", NEVER)).toMatchObject(saying("WithinBudget", "shard=s0"));
  a.db.moveToNextShard(a.pod("db-0"));
  run(100);
  expect(a.ask("db-0", NEVER)).toMatchObject(saying("NoRoom", "shard=s1"));
});

test("a pod that is approved is refused under a later version of its budget", () => {
  using story = script();
  const { a, run, world } = story;
  expect([a.ask("db-0", NEVER).reason, a.ask("db-0", NEVER).reason]).toEqual(["WithinBudget", "WithinBudget"]);
  world.setBudget("db", { maxUnavailable: 0 });
  run(100);
  expect(a.ask("db-0", NEVER).reason).toBe("NoRoom");
});

const FORCED = { ...NEVER, action: "delete" };

test.each([
  ["Parallel", { pacing: "Parallel" }],
  ["Serial", { pacing: "Serial" }],
  ["a probe", PROBE],
])("under %s both reviews of a forced delete pass at once, in either replica, and take room once", (_, spec) => {
  using story = script({ clusters: [{ replicas: 2 }, {}], budget: { maxUnavailable: 2, ...spec } });
  const { a, b, run, now } = story;
  const began = now();
  expect([0, 1].map((slot) => a.ask("db-0", { ...FORCED, slot }).reason)).toEqual(["WithinBudget", "WithinBudget"]);
  expect(now() - began).toBeLessThan(100);
  run(5_100);
  expect(b.ask("db-0")).toMatchObject(saying("WithinBudget", "5 healthy of 6"));
});

test("a second review asks the probe again, and its refusal leaves the first one's reservation", () => {
  const answers = [true, false];
  using story = script({ budget: { maxUnavailable: 1, ...PROBE }, probeAllows: () => answers.shift() });
  const { a, b, run } = story;
  expect([a.ask("db-0", FORCED).reason, a.ask("db-0", FORCED).reason]).toEqual(["WithinBudget", "ProbeRefused"]);
  run(5_100);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is Reserved"));
});

test("a second review is refused if a pod has been lost since the first", () => {
  using story = script();
  const { a, b, run } = story;
  expect(a.ask("db-0", FORCED).allowed).toBe(true);
  b.edit("db-0", { ready: false });
  run(100);
  expect(a.ask("db-0", FORCED)).toMatchObject(saying("NoRoom", "b: 2 of 3"));
});

test("outside the windows, both reviews of a surplus pod's forced delete pass, and no other pod's", () => {
  using story = script({ budget: { maxUnavailable: 1, windows: [{ start: "05:00", end: "06:00" }] } });
  const { a, run } = story;
  a.db.isPaused = true;
  a.db.scale(2);
  run(100);
  expect(["db-2", "db-2", "db-1"].map((name) => a.ask(name, FORCED).reason)).toEqual([
    "Surplus",
    "Surplus",
    "OutsideWindow",
  ]);
});

test("a pod that is deleted during its restart stays reserved when the restart is over", () => {
  using story = script({ budget: { maxUnavailable: 1, pacing: "Parallel" } });
  const { a, b, run } = story;
  expect(a.ask("db-0", { action: "restart" }).allowed).toBe(true);
  run(100);
  expect(a.ask("db-0", { action: "delete", commitShare: 0.9 }).reason).toBe("WithinBudget");
  a.recover();
  run(100);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is Reserved"));
});
