import { expect, test } from "bun:test";
import { OVERRIDE, saying, script } from "./script.js";

// The world begins at midnight on a Thursday.
const windows = [{ start: "00:10", end: "00:20" }];
const PARALLEL = { maxUnavailable: 1, pacing: "Parallel" };
const DELETE = { action: "delete", user: "controller" };

test("outside its windows a budget says when the next opens, writes nothing and gives no turn", () => {
  using story = script({ budget: { maxUnavailable: 1, windows } });
  const { a, b, run, now } = story;
  expect(a.ask("db-0")).toMatchObject(saying("OutsideWindow", "The next opens at 1970-01-01T00:10:00+00:00"));
  run(5_000);
  expect([a.cluster.leaseWrites, b.cluster.leaseWrites, a.storedRecords.leases.size]).toEqual([0, 0, 0]);
  expect(a.status()).toMatchObject({ disruptionsAllowed: 0, conditions: [{ reason: "OutsideWindow" }] });
  run(600_000 - now());
  expect(a.ask("db-0").allowed).toBe(true);
  a.recover();
  run(600_000);
  expect(a.ask("db-1")).toMatchObject(saying("OutsideWindow", "1970-01-02T00:10"));
});

test("a scale-down, a Pending pod and an override are not held by a window", () => {
  using story = script({
    budget: { ...PARALLEL, windows },
    excuses: ["its pod was Pending", "its pod had the override"],
  });
  const { a, run } = story;
  a.db.scale(2);
  run(100);
  expect([a.ask("db-2", DELETE).reason, a.ask("db-1", DELETE).reason]).toEqual(["Surplus", "OutsideWindow"]);
  a.edit("db-0", OVERRIDE);
  expect(a.ask("db-0").reason).toBe("Override");
  run(100);
  expect(a.ask("db-0").reason).toBe("Pending");
});

test("a cluster whose window is closed keeps nobody in another from passing", () => {
  using story = script({ budget: PARALLEL });
  const { a, b, world, run } = story;
  a.setBudget("db", { ...PARALLEL, windows });
  run(100);
  void world.deleteUntilGone(a.cluster, a.pod("db-0"), "controller");
  run(20_000);
  expect(b.ask("db-0").allowed).toBe(true);
});

test.each([
  ["a window opens", { windows }],
  ["a freeze ends", { frozenUntil: 600_000 }],
])("a controller that has backed off is woken when %s", (_, pause) => {
  using story = script({ budget: { ...PARALLEL, ...pause } });
  const { a, world, run, now } = story;
  void world.deleteUntilGone(a.cluster, a.pod("db-0"), "controller");
  run(599_000 - now());
  expect([world.wakes, a.pod("db-0").ready, a.status().waiting]).toEqual([0, true, undefined]);
  run(4_000);
  expect([world.wakes, a.pod("db-0").ready]).toEqual([1, false]);
});

test("a wrong time zone is named in the status, and refuses", () => {
  using story = script({
    budget: { maxUnavailable: 1, windows: [{ start: "00:00", end: "24:00", timeZone: "Europe/Londn" }] },
  });
  const named = 'spec.windows[0].timeZone: "Europe/Londn" is not a time zone';
  expect(story.a.ask("db-0")).toMatchObject(saying("InvalidBudget", named));
  expect(story.a.condition("DisruptionAllowed")).toMatchObject(saying("InvalidBudget", named));
});

test.each([{}, { groupBy: ["shard"] }])(
  "a freeze in one cluster holds in all, by that cluster's clock, under %j",
  (shape) => {
    const budget = { maxUnavailable: 1, ...shape };
    using story = script({ budget, clusters: [{ skewMs: 3_600_000 }, {}], workload: { size: 2, shards: 2 } });
    const { a, b, run, now } = story;
    a.setBudget("db", { ...budget, frozenUntil: 60_000 });
    run(10);
    expect(b.ask("db-0")).toMatchObject(
      saying("Frozen", "frozen in cluster a until 1970-01-01T01:01:00.000Z. It lifts in 59 s"),
    );
    expect(a.ask("db-1").reason).toBe("Frozen");
    run(9_000);
    expect(b.status()).toMatchObject({ disruptionsAllowed: 0, conditions: [{ reason: "Frozen" }, { type: "Frozen" }] });
    run(60_000 - now());
    expect(b.ask("db-0").allowed).toBe(true);
  },
);

test("a freeze holds a scale-down and a request that already waits, and an override still passes", () => {
  using story = script({ budget: { maxUnavailable: 3 }, timeoutMs: 9_000, excuses: ["its pod had the override"] });
  const { a, b, run } = story;
  a.ask("db-0");
  const waiting = b.send("db-0");
  run(1_000);
  a.setBudget("db", { maxUnavailable: 3, frozenUntil: 60_000 });
  b.db.scale(2);
  run(1_000);
  expect([waiting.reason, b.ask("db-2", DELETE).reason]).toEqual(["Frozen", "Frozen"]);
  b.edit("db-1", OVERRIDE);
  expect(b.ask("db-1").reason).toBe("Override");
});

test("a time that cannot be read freezes, and says so", () => {
  using story = script();
  const { a, b, run } = story;
  a.setBudget("db", { maxUnavailable: 1 }, { "xpdb.form3.tech/frozen-until": "tomorrow" });
  run(10);
  expect(a.ask("db-0")).toMatchObject(saying("InvalidBudget", '"tomorrow" is not a time'));
  expect(b.ask("db-0")).toMatchObject(saying("Frozen", 'cluster a until "tomorrow", which is not a time'));
});

test.each([
  ["a suspended budget", "db", { suspend: true }],
  ["a budget that warns", "db", { enforcement: "Warn" }],
  ["a budget for other pods", "web", {}],
])("a freeze on %s stops nobody", (_, name, spec) => {
  using story = script();
  story.a.setBudget(name, { maxUnavailable: 1, ...spec, frozenUntil: 60_000 });
  story.run(10);
  expect(story.b.ask("db-0").allowed).toBe(true);
});

test("x-pdb cannot hear of a freeze, and gets no count until it ends", () => {
  using story = script({ clusters: [{}, { isGoOriginal: true }], excuses: ["x-pdb gave it"] });
  const { a, b, run } = story;
  a.setBudget("db", { maxUnavailable: 1, frozenUntil: 20_000 });
  run(5_000);
  expect(b.ask("db-0").allowed).toBe(false);
  expect(a.condition("PeerTooOld").message).toContain("too old for a freeze");
  run(15_000);
  expect(b.ask("db-0").allowed).toBe(true);
});
