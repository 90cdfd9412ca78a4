import { expect, test } from "bun:test";
import { sleep } from "../../src/support/time/clock.js";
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

test("an approval is not repeated under a later version of its budget", () => {
  using story = script();
  const { a, run, world } = story;
  expect([a.ask("db-0", NEVER).reason, a.ask("db-0", NEVER).reason]).toEqual(["WithinBudget", "Repeat"]);
  world.setBudget("db", { maxUnavailable: 0 });
  run(100);
  expect(a.ask("db-0", NEVER).reason).toBe("NoRoom");
});

/** db-0 in a is approved on a count of b that is 7.5 s old, and that misses the loss of a pod there. */
function approveOnOldCount({ a, b, run }) {
  b.replicas[0].prove();
  run(10);
  b.replicas[0].streams.pods.stall(30_000);
  b.edit("db-0", { ready: false });
  run(7_500);
  expect(a.ask("db-0", NEVER).reason).toBe("WithinBudget");
}

test("a repeat keeps the date of its count, and is counted afresh once that is 10 s old", () => {
  using story = script();
  approveOnOldCount(story);
  story.run(2_000);
  expect(story.a.ask("db-0", NEVER).reason).toBe("Repeat");
  story.run(2_500);
  expect(story.a.ask("db-0", NEVER)).toMatchObject(saying("NoRoom", "b: 2 of 3"));
});

test("a repeat whose count grows too old while its reservation is renewed is counted afresh", () => {
  using story = script({ timeoutMs: 9_000 });
  const { a, run } = story;
  approveOnOldCount(story);
  run(2_000);
  const { table, clock } = a.replicas[0];
  const renew = table.renew.bind(table);
  table.renew = (...renewal) => sleep(clock, 1_000).then(() => renew(...renewal));
  expect(a.ask("db-0", NEVER)).toMatchObject(saying("NoRoom", "b: 2 of 3"));
});

test("a delete is no repeat of a restart, so its pod stays reserved when the restart is over", () => {
  using story = script({ budget: { maxUnavailable: 1, pacing: "Parallel" } });
  const { a, b, run } = story;
  expect(a.ask("db-0", { action: "restart" }).allowed).toBe(true);
  run(100);
  expect(a.ask("db-0", { action: "delete", commitShare: 0.9 }).reason).toBe("WithinBudget");
  a.recover();
  run(100);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is Reserved"));
});
