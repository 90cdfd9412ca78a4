import { expect, test } from "bun:test";
import { Breaches, isBroken } from "../../src/core/status/breaches.js";
import { aBudget, aRow } from "../support/objects.js";
import { OVERRIDE, script } from "./script.js";

const THREE = [{}, {}, {}];
const SILENT = { cluster: "c", failure: "no answer" };

test("8 of 9 is routine, and 7 of 9 is a broken budget in every cluster until it recovers", () => {
  using story = script({ clusters: THREE });
  const { a, b, c, run } = story;
  const states = () => [a, b, c].map((each) => each.status().clusters[0].state);
  a.edit("db-0", { ready: false });
  run(10_000);
  expect([states(), c.condition("BudgetBroken")]).toEqual([["NoRoom", "NoRoom", "NoRoom"], undefined]);
  b.edit("db-1", { ready: false });
  run(10_000);
  expect(states()).toEqual(["BudgetBroken", "BudgetBroken", "BudgetBroken"]);
  expect(c.condition("BudgetBroken")).toMatchObject({
    status: "True",
    message: expect.stringMatching(/only 7 healthy of 9.*8 must stay. db-0 in a is NotReady, db-1 in b is NotReady/),
  });
  a.edit("db-0", { ready: true });
  run(10_000);
  expect(states()).toEqual(["NoRoom", "NoRoom", "NoRoom"]);
});

test("an override that stands is named in every cluster until it is removed", () => {
  using story = script();
  const { a, b, run } = story;
  b.edit("db-1", OVERRIDE);
  run(10_000);
  for (const each of [a, b]) expect(each.condition("StandingOverride").message).toContain("does not protect db-1 in b");
  expect(a.status().clusters.map(({ overriddenPods }) => overriddenPods)).toEqual([undefined, ["db-1"]]);
  b.edit("db-1", { marks: undefined });
  run(10_000);
  expect(a.condition("StandingOverride")).toBeUndefined();
});

/** Whether each poll is taken for a breach. It has each cluster's healthy pods of 3, and those pending approval. */
function confirmations(spec, ...polls) {
  const breaches = new Breaches();
  return polls.map((poll) => {
    const rows = poll.map((each, index) => {
      const [healthy, pendingApproval = 0] = [each].flat();
      return { cluster: "abc"[index], counts: { ...aRow("", healthy, 3).counts, pendingApproval } };
    });
    const isConfirmed = breaches.confirms({ budget: aBudget(spec), rows });
    breaches.endPoll();
    return isConfirmed;
  });
}

test("neither a change of turns nor an attempt that is about to be refused is a breach", () => {
  const one = { maxUnavailable: 1 };
  expect(confirmations(one, [2, 2, 3], [3, 2, 2], [2, 3, 2], [2, 3, 3])).toEqual([false, false, false, false]);
  expect(confirmations(one, [2, [2, 1], 3], [2, [2, 1], 3])).toEqual([false, false]);
  expect(confirmations(one, [2, 2, 3], [2, 2, 3], [3, 2, 2], [3, 3, 2])).toEqual([false, true, true, false]);
});

test.each([
  [
    "a cluster that may lose all its pods",
    { maxUnavailable: 1, withinOneCluster: { maxUnavailable: "100%" } },
    [0, 3, 3],
    false,
  ],
  [
    "the same, beside a loss elsewhere",
    { maxUnavailable: 1, withinOneCluster: { maxUnavailable: "100%" } },
    [0, 2, 3],
    true,
  ],
  ["a silent cluster that may make up the number", { minAvailable: 8 }, [3, 3, SILENT], false],
  ["a silent cluster that may raise a percentage", { maxUnavailable: "10%" }, [2, 2, SILENT], false],
  ["too many down whatever a silent cluster has", { maxUnavailable: 1 }, [2, 2, SILENT], true],
])("%s", (_, spec, healthy, expected) => {
  const rows = healthy.map((each, index) => (each === SILENT ? SILENT : aRow("abc"[index], each, 3)));
  expect(isBroken(aBudget(spec), rows)).toBe(expected);
});
