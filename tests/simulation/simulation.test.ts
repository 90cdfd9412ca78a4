import { expect, test } from "bun:test";
import { range } from "../support/basics.js";
import { MUTANTS } from "./mutants.js";
import { runSchedule } from "./schedule.js";

test("no schedule breaks a budget or jams one", () => {
  const runs = range(300).map((index) => runSchedule(index + 1));
  expect(runs.find(({ failure }) => failure)?.failure).toBeUndefined();
  const reached = ["WithinBudget", "Surplus", "Repeat", "Suspended", "Override", "NotEnforced", "UnhealthyPod"];
  const refused = ["NoRoom", "LockHeld", "PeerUnreachable", "ApiUnavailable", "WarmingUp", "LeaseUnreadable"];
  expect([...new Set(runs.flatMap(({ reasons }) => reasons))]).toEqual(
    expect.arrayContaining([...reached, ...refused]),
  );
});

test("a seed always gives the same schedule", () => {
  expect(runSchedule(7).transcript()).toBe(runSchedule(7).transcript());
});

/** The search for a seed can take a thousand schedules, on a host that may be busy. */
const SEARCH_MS = 120_000;

test.each(Object.entries(MUTANTS))(
  "it catches %s",
  (_, mutant) => {
    const seed = range(3_000).find((candidate) => runSchedule(candidate, mutant).failure?.includes("UNSAFE"));
    expect(runSchedule(seed, mutant).failure).toMatch(new RegExp(`^seed ${seed}: UNSAFE.*ALLOWED`, "s"));
    expect(runSchedule(seed, { favours: mutant.favours }).failure).toBeUndefined();
  },
  SEARCH_MS,
);
