import { expect, test } from "bun:test";
import { allow } from "../../src/core/model/verdict.js";
import { range } from "../support/basics.js";
import { audit, findViolation } from "./oracle.js";
import { GOLD } from "./plan.js";
import { runSchedule } from "./schedule.js";
import { NEVER, script } from "./script.js";

const PROBED = { maxUnavailable: 1, probe: { endpoint: "probe" } };

function approveEverything({ replicas }) {
  const approval = { verdict: allow("WithinBudget", "") };
  for (const replica of replicas) {
    replica.guard = { decide: () => new Promise((resolve) => replica.clock.after(500, () => resolve(approval))) };
  }
}

function preempt(cluster) {
  cluster.edit("db-0", { disruptedBy: "PreemptionByScheduler" });
  expect(cluster.ask("db-0", { action: "delete" }).reason).toBe("Involuntary");
}

test("a guard that always approves is caught for every pod, in the first seconds of a story too", () => {
  const story = script({ budget: { maxUnavailable: 0 } });
  for (const cluster of [story.a, story.b]) {
    approveEverything(cluster);
    for (const name of ["db-0", "db-1", "db-2"]) cluster.send(name);
  }
  story.run(1_000);
  expect(audit(story.world).map(({ violation }) => violation?.includes("left a"))).toEqual(Array(6).fill(true));
  expect(story[Symbol.dispose]).toThrow("approving");
});

const ZONED = { maxUnavailable: 1, withinOneDomain: { topologyKey: "zone", maxUnavailable: "100%" } };

test.each([
  [
    "a freeze elsewhere",
    { maxUnavailable: 9 },
    ({ b }) => b.setBudget("db", { maxUnavailable: 9, frozenUntil: 99_000 }),
    "freeze in b",
  ],
  [
    "a closed window",
    { maxUnavailable: 9, windows: [{ start: "05:00", end: "06:00" }] },
    () => undefined,
    "outside its windows",
  ],
  ["another zone that is down", ZONED, ({ b }) => b.edit("db-0", { ready: false }), "left a"],
  [
    "a second budget",
    { maxUnavailable: 9 },
    ({ a }) => a.setBudget("all", { selector: { matchLabels: {} }, minAvailable: 6 }),
    '"name":"all"',
  ],
  ["a held owner", { minAvailable: 6, deletedOwnerPolicy: "Hold" }, ({ a }) => a.db.deleteOwner(99_000), "left a"],
])("the oracle finds an approval that ignores %s", (_, budget, change, violation) => {
  const story = script({ budget, workload: { zones: ["x", "y"] } });
  change(story);
  story.run(11_000);
  approveEverything(story.a);
  story.a.ask("db-0", NEVER);
  expect(findViolation(story.world)).toContain(violation);
});

test("the oracle expects a held owner's pods only until the forgetting time", () => {
  const violationAfter = (ms) => {
    const { world, a, b, run } = script({
      budget: { maxUnavailable: 1, deletedOwnerPolicy: "Hold", forgetMissingAfterSeconds: 30 },
    });
    world.shape = { deletedOwnerPolicy: "Hold" };
    b.db.deleteOwner(99_000);
    b.db.commitDelete(b.pods.get("db-0"));
    run(ms);
    approveEverything(a);
    a.ask("db-0", NEVER);
    return findViolation(world);
  };
  expect(violationAfter(25_000)).toContain("left a");
  expect(violationAfter(31_000)).toBeUndefined();
});

test("random schedules find a guard that always approves unsafe", () => {
  const tamper = ({ clusters }) => clusters.forEach(approveEverything);
  const unsafe = range(20).filter((seed) => runSchedule(seed, { tamper }).failure?.includes("UNSAFE"));
  expect(unsafe.length).toBeGreaterThanOrEqual(16);
});

test("a story fails if an approval is excused that it does not declare, or if one that it declares is not", () => {
  const undeclared = script();
  preempt(undeclared.a);
  expect(undeclared[Symbol.dispose]).toThrow("did not judge");
  expect(script({ excuses: ["its pod was preempted"] })[Symbol.dispose]).toThrow("did not judge");
});

test("a second review is judged by a budget that has come since the first", () => {
  const { world, a, run } = script();
  a.setBudget("gold", { selector: { matchLabels: GOLD }, minAvailable: 1 });
  run(11_000);
  a.ask("db-0", NEVER);
  a.edit("db-0", { labels: GOLD });
  run(100);
  approveEverything(a);
  a.ask("db-0", NEVER);
  expect(findViolation(world)).toContain('"name":"gold"');
});

test("a second review may not rest on a count that is older than 10 s", () => {
  const { world, a, b, run } = script();
  b.replicas[0].checkFreshness();
  run(10);
  b.replicas[0].streams.pods.stall(30_000);
  b.edit("db-0", { ready: false });
  run(7_500);
  expect(a.ask("db-0", NEVER).allowed).toBe(true);
  expect(findViolation(world)).toBeUndefined();
  run(4_400);
  approveEverything(a);
  a.ask("db-0", NEVER);
  expect(findViolation(world)).toContain("left a: 2 of 3, b: 2 of 3");
});

test("the oracle judges an approval whose delete commits at once", () => {
  const { world, a, run } = script({ budget: { maxUnavailable: 0 } });
  run(20_000);
  approveEverything(a);
  a.ask("db-0");
  run(100);
  expect(findViolation(world)).toContain("left a: 2 of 3, b: 3 of 3");
});

test("two reviews that overlap do not excuse each other from the probe", () => {
  const { world, a, run } = script({ budget: PROBED });
  run(20_000);
  approveEverything(a);
  a.send("db-0", NEVER);
  a.ask("db-0", NEVER);
  expect(findViolation(world)).toContain("did not have the probe's consent");
});
