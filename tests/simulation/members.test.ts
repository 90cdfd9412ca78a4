import { expect, test } from "bun:test";
import { saying, script } from "./script.js";

const UNSCALED = { workload: { kind: "Unscaled" } };

test("a member that is gone stays expected by every replica, across restarts, until its time has passed", () => {
  using story = script({
    ...UNSCALED,
    clusters: [{ replicas: 2 }, {}],
    budget: { maxUnavailable: 1, forgetMissingAfterSeconds: 300 },
  });
  const { a, b, run } = story;
  a.db.isPaused = true;
  expect(a.ask("db-0").allowed).toBe(true);
  run(130_000);
  a.restart();
  run(290_000);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is Missing"));
  a.db.scale(2);
  run(20_000);
  expect(b.ask("db-0")).toMatchObject(saying("WithinBudget", "5 healthy of 5"));
});

test("a pod is remembered before it is approved, and a replica whose watch lags still knows", () => {
  using story = script({
    ...UNSCALED,
    clusters: [{ replicas: 2 }, {}],
    budget: null,
    excuses: ["no budget covered its pod all along"],
  });
  const { a, world } = story;
  a.db.isPaused = true;
  a.replicas[1].streams.members.stall(6_000);
  world.setBudget("db", { maxUnavailable: 1, pacing: "Parallel" });
  world.scheduler.advance(10);
  expect(a.ask("db-0", { slot: 0 }).allowed).toBe(true);
  world.scheduler.advance(50);
  expect(a.ask("db-1", { slot: 1 })).toMatchObject(saying("NoRoom", "5 healthy of 6"));
});

test("a replacement takes the place of one member, and a failed member stays expected", () => {
  using story = script({ ...UNSCALED, budget: { maxUnavailable: 2, pacing: "Parallel" } });
  const { a, b, run } = story;
  a.edit("db-1", { phase: "Failed", ready: false });
  a.ask("db-0");
  run(100);
  a.recover();
  run(11_000);
  expect(b.ask("db-0")).toMatchObject(saying("WithinBudget", "5 healthy of 6"));
  expect(b.ask("db-1")).toMatchObject(saying("NoRoom", "db-1 in a is Failed"));
});

test("the annotation that a refusal gives forgets that member, and not a later one of its name", () => {
  using story = script(UNSCALED);
  const { a, run } = story;
  a.db.isPaused = true;
  a.ask("db-2");
  a.db.scale(2);
  run(6_000);
  const [, key, value] = /annotate --overwrite xpdb db (\S+)=(\S+)$/.exec(a.ask("db-0").message);
  a.setBudget("db", { maxUnavailable: 1 }, { [key]: value });
  run(5_000);
  a.db.isPaused = false;
  a.db.scale(3);
  a.recover();
  run(1_000);
  a.db.isPaused = true;
  expect(a.ask("db-2")).toMatchObject(saying("WithinBudget", "6 healthy of 6"));
  run(10_000);
  expect(a.ask("db-0").reason).toBe("NoRoom");
});

test("an owner with no pods left still counts, and one whose pods have long run under other labels does not", () => {
  using story = script({
    workload: { kind: "Scaled", size: 1 },
    budget: { maxUnavailable: 1, forgetMissingAfterSeconds: 30 },
  });
  const { a, b, run } = story;
  a.edit("db-0", { labels: {}, ready: false });
  run(60_000);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "1 healthy of 2"));
  a.db.knownSize = 0;
  a.edit("db-0", { ready: true });
  run(41_000);
  expect(b.ask("db-0")).toMatchObject(saying("WithinBudget", "1 healthy of 1"));
});

test("records go with their owner or their budget, stay while a peer asks, and are not made for a plain StatefulSet", () => {
  using story = script({
    ...UNSCALED,
    clusters: [{}, {}, { workload: { kind: "StatefulSet" } }],
    budget: { maxUnavailable: 0 },
    excuses: ["no budget covered its pod all along"],
  });
  const { a, b, c, run, world } = story;
  const records = () => [a, b, c].map(({ storedRecords }) => storedRecords.members.size);
  expect(records()).toEqual([1, 1, 0]);
  b.setBudget("db", undefined);
  for (let minute = 0; minute < 8; minute++) {
    c.ask("db-0");
    run(25_000);
  }
  expect(records()).toEqual([1, 1, 0]);
  world.setBudget("db", undefined);
  run(70_000);
  expect(records()).toEqual([0, 1, 0]);
  b.db.deleteOwner(0);
  run(20_000);
  expect(records()).toEqual([0, 0, 0]);
});

test("a new member is not approved while it cannot be remembered", () => {
  using story = script({ workload: { kind: "Unscaled" } });
  const { a, run } = story;
  a.cluster.unreadable = (what) => what === "pods";
  a.db.scale(4);
  a.recover();
  run(100);
  expect([a.ask("db-3").reason, a.ask("db-0").reason]).toEqual(["ApiUnavailable", "WithinBudget"]);
});

test("a member that comes back has its full time again when it next goes missing", () => {
  using story = script({ ...UNSCALED, budget: { maxUnavailable: 1, forgetMissingAfterSeconds: 100 } });
  const { a, b, run } = story;
  a.edit("db-0", { labels: {} });
  run(80_000);
  a.recover();
  run(10_000);
  a.edit("db-0", { labels: {} });
  run(80_000);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is Unlabelled"));
});

test.each([
  ["its selector", {}, { maxUnavailable: 1 }],
  ["its groups", { shards: 3 }, { maxUnavailable: 1, groupBy: ["shard"] }],
])("a new member is expected although its Pending pod still lacks the label of %s", (_, workload, budget) => {
  using story = script({ workload: { kind: "LateLabel", ...workload }, budget });
  const { a, b, run } = story;
  run(5_000);
  a.db.scale(4);
  run(12_000);
  expect([a.pod("db-3").phase, a.pod("db-3").labels]).toEqual(["Pending", {}]);
  expect(b.ask("db-0").reason).toBe("NoRoom");
  a.recover();
  run(1_000);
  expect(b.ask("db-0").reason).toBe("WithinBudget");
});
