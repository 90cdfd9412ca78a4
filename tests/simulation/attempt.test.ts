// One attempt with no queue before it, and with hooks that do their worst.
import { expect, test } from "bun:test";
import { attempt } from "../../src/core/protocol/attempt.js";
import { sleep } from "../../src/support/time/clock.js";
import { Countdown } from "../../src/support/time/deadline.js";
import { aBudget } from "../support/objects.js";
import { saying, script } from "./script.js";

/** The verdicts, and how many reservations are left. Each of `changes` is for one pod's disruption. */
function attemptWith(budget, changes = [{}], delayMs = 0) {
  const { a, run } = script({ budget: { pacing: "Parallel", ...budget } });
  const [replica] = a.replicas;
  const deadline = new Countdown(replica.clock, 29_000);
  const disruptions = changes.map((change, index) => ({
    pod: a.pod(`db-${index}`),
    action: "eviction",
    budgets: [a.budgets.get("db")],
    isEnforced: true,
    deadline,
    changes: { isCurrent: async () => true },
    ...change,
  }));
  const hooks = { countAgain: () => sleep(replica.clock, delayMs).then(() => false), takeTurn: () => true };
  const outcome = {};
  void attempt(replica, { disruptions, ticket: "t" }, hooks, deadline).then((its) => Object.assign(outcome, its));
  run(delayMs + 1_000);
  return [...outcome.verdicts, replica.table.openReservations()];
}

test("hooks that agree to everything get no more approvals than there is room for", () => {
  const [allowed, refused] = [saying("WithinBudget"), saying("NoRoom")];
  expect(attemptWith({ maxUnavailable: 2 }, [{}, {}, {}])).toMatchObject([allowed, allowed, refused, 2]);
});

test("a client that has left is not approved, and the others in its batch are", () => {
  const left = { deadline: { signal: AbortSignal.abort() } };
  expect(attemptWith({ maxUnavailable: 2 }, [left, {}])).toMatchObject([{ allowed: false }, { allowed: true }, 1]);
});

test.each([
  ["Parallel", 8_000, "WithinBudget", 1],
  ["Parallel", 9_500, "StaleView", 0],
  ["Serial", 4_900, "WithinBudget", 1],
  ["Serial", 5_100, "StaleView", 0],
])("under %s, with counts that are a second old, a hook that takes %d ms gives %s", (pacing, delayMs, reason, left) => {
  expect(attemptWith({ maxUnavailable: 1, pacing }, [{}], delayMs)).toMatchObject([{ reason }, left]);
});

test("several pods of a Serial budget share no lock, so their batch can approve only a surplus", () => {
  const paced = saying("LockHeld", "one at a time");
  expect(attemptWith({ maxUnavailable: 2, pacing: "Serial" }, [{}, {}])).toMatchObject([paced, paced, 0]);
});

test("invariant 11 refuses a batch of pods under different budgets", () => {
  const broken = saying("InternalError", "invariant 11");
  expect(attemptWith({ maxUnavailable: 2 }, [{}, { budgets: [aBudget({}, "other")] }])).toMatchObject([
    broken,
    broken,
    0,
  ]);
});
