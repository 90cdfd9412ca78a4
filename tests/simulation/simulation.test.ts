import { expect, test } from "bun:test";
import { allow } from "../../src/budget/verdict.js";
import { range } from "../support/basics.js";
import { findViolation } from "./oracle.js";
import { runSchedule } from "./schedule.js";
import { script } from "./script.js";

test("no schedule breaks a budget or jams one", () => {
  const runs = range(150).map((index) => runSchedule(index + 1));
  expect(runs.find(({ failure }) => failure)?.failure).toBeUndefined();
  const allowed = [
    "WithinBudget",
    "Surplus",
    "Repeat",
    "Suspended",
    "Override",
    "NotEnforced",
    "UnhealthyPod",
    "OwnerDeleted",
  ];
  const refused = [
    "NoRoom",
    "LockHeld",
    "WaitingForTurn",
    "PeerUnreachable",
    "PeerTooOld",
    "ApiUnavailable",
    "LeaseUnreadable",
    "ProbeRefused",
  ];
  expect([...new Set(runs.flatMap(({ reasons }) => [...reasons]))]).toEqual(
    expect.arrayContaining([...allowed, ...refused, "ByXpdb"]),
  );
}, 300_000);

test("a seed always gives the same schedule", () => {
  expect(runSchedule(7).transcript()).toBe(runSchedule(7).transcript());
});

test("the oracle judges an approval whose delete commits at once", () => {
  const { world, a, run } = script({ budget: { maxUnavailable: 0 } });
  run(20_000);
  a.replicas[0].guard = { decide: async () => ({ verdict: allow("WithinBudget", "") }) };
  a.ask("db-0");
  run(100);
  expect(findViolation(world)).toContain("left a: 2 of 3, b: 3 of 3");
});
