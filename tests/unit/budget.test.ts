import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { nativeRefusal } from "../../src/core/messages/refusals.js";
import { verdictFor } from "../../src/core/messages/ruling.js";
import { pacingOf } from "../../src/core/model/budget.js";
import { withSurplusExpected } from "../../src/core/model/counts.js";
import { desiredHealthy } from "../../src/core/model/limit.js";
import { judge } from "../../src/core/rules/judge.js";
import { triageBudgets, triagePod } from "../../src/core/rules/triage.js";
import { parseLimit } from "../../src/kube/objects/budget.js";
import { parseNativeBudget } from "../../src/kube/objects/native-budget.js";
import { aBudget, aPod, aRow } from "../support/objects.js";
import { holds } from "../support/property.js";

test("a verdict is the naive model's, for any limit and any counts", () => {
  const limit = fc.oneof(
    fc.nat(40),
    fc.nat(100).map((percent) => `${percent}%`),
  );
  const spec = fc.record({ minAvailable: limit, maxUnavailable: limit }, { requiredKeys: [] });
  const clusters = fc.array(fc.tuple(fc.nat(12), fc.nat(12)), { minLength: 1, maxLength: 5 });
  holds(
    [spec, clusters, fc.boolean()],
    (written, counts, healthy) => {
      fc.pre(!healthy || counts[0][0] > 0);
      const [up, expected] = [0, 1].map((column) => counts.reduce((sum, row) => sum + row[column], 0));
      const pods = (given) => {
        if (typeof given === "number") return given;
        let enough = 0;
        while (enough * 100 < Number.parseInt(given, 10) * expected) enough++;
        return enough;
      };
      const left = up - Number(healthy);
      const fits =
        "maxUnavailable" in written
          ? expected - left <= pods(written.maxUnavailable)
          : left >= pods(written.minAvailable ?? 0);
      const verdict = verdictFor(
        aBudget(written),
        counts.map((row, at) => aRow(`c${at}`, ...row)),
        { healthy },
      );
      expect(verdict.allowed).toBe(fits);
      expect(verdict.message).toContain(`${up} healthy of ${expected} expected`);
    },
    5_000,
  );
});

test("a percentage is exact where floating point is not", () => {
  expect(desiredHealthy(parseLimit("minAvailable", "7%"), 100)).toBe(7);
  expect(desiredHealthy(parseLimit("maxUnavailable", "1%"), 9)).toBe(8);
});

test("any stored limit is understood, or makes the budget invalid", () => {
  holds([fc.oneof(fc.string(), fc.double(), fc.integer(), fc.stringMatching(/^-?\d{0,3}%?$/))], (maxUnavailable) => {
    const { limit, fault } = aBudget({ maxUnavailable });
    if (limit)
      expect([fault, limit.value >= 0 && limit.value === Number.parseFloat(maxUnavailable)]).toEqual([undefined, true]);
    else expect(fault).toContain("spec.maxUnavailable");
  });
});

test("a refusal says when no recovery could lift it", () => {
  expect(verdictFor(aBudget({ minAvailable: 3 }), [aRow("a", 3, 3)], { healthy: true }).message).toContain(
    "only with a looser limit",
  );
});

test("a pod whose place ends with it needs a budget that holds, and is paced only by a probe", () => {
  const reason = (spec, healthy, isSurplus) =>
    judge(aBudget({ maxUnavailable: 1, ...spec }), [aRow("a", healthy, 4)], { healthy: true, isSurplus }).reason;
  expect([4, 3, 2].map((healthy) => reason({}, healthy, true))).toEqual(["Surplus", "Surplus", "NoRoom"]);
  expect([4, 3].map((healthy) => reason({}, healthy, false))).toEqual(["WithinBudget", "NoRoom"]);
  expect(reason({ probe: { endpoint: "p:1" } }, 4, true)).toBe("WithinBudget");
});

test("an older peer's surplus hides none of the pods that it names as unhealthy", () => {
  const reserved = [{ name: "blue-0", state: "Reserved" }];
  const counts = withSurplusExpected({ ...aRow("b", 5, 3).counts, unhealthy: reserved });
  expect(counts).toMatchObject({ healthy: 5, expected: 6, surplus: 3 });
});

test.each([-5, 1.5, "soon"])("a forgetting time of %p is a fault, and is never stored or acted on", (seconds) => {
  const { fault, forgetting } = aBudget({ forgetMissingAfterSeconds: seconds });
  expect([fault, forgetting.afterSeconds]).toEqual([expect.stringContaining("forgetMissingAfterSeconds"), 900]);
});

test("an enabled probe forces Serial, and the default applies to budgets that name no pacing", () => {
  const specs = [
    {},
    { pacing: "Serial" },
    { pacing: "Parallel", probe: { endpoint: "p" } },
    { probe: { endpoint: "p", enabled: false } },
  ];
  expect(specs.map((spec) => pacingOf(aBudget(spec), "Parallel"))).toEqual([
    "Parallel",
    "Serial",
    "Serial",
    "Parallel",
  ]);
});

const busy = { annotations: { "pre-activity.xpdb.form3.tech/flush": "" } };
const target = (reason, status = "True") => ({
  phase: "Running",
  conditions: [{ type: "DisruptionTarget", status, reason }],
});

test.each([
  ["Terminating", { ...busy, deletionTimestamp: "2030-01-01T00:00:00Z" }, undefined],
  ["MirrorPod", { annotations: { "kubernetes.io/config.mirror": "" } }, undefined],
  ["Involuntary", busy, { reason: "NodeLost" }],
  ["Involuntary", busy, target("PreemptionByScheduler")],
  [undefined, {}, target("EvictionByEvictionAPI")],
  [undefined, {}, target("PreemptionByScheduler", "False")],
  ["PreActivity", busy, { phase: "Pending" }],
  ["PreActivity", busy, { phase: "Succeeded" }],
  ["Override", { annotations: { ...busy.annotations, "xpdb.form3.tech/allow-disruption": "stuck" } }, undefined],
  ["Finished", {}, { phase: "Failed" }],
  ["Pending", {}, { phase: "Pending" }],
])("the pod's own state gives %s (%#)", (reason, metadata, status) => {
  expect(triagePod(aPod(metadata, status))?.reason).toBe(reason);
});

test("a budget on trial never breaks a drain by overlapping another", () => {
  const [trial, enforced] = [aBudget({ enforcement: "Warn" }, "trial"), aBudget({}, "enforced")];
  expect(triageBudgets(aPod(), [trial, enforced])).toMatchObject({
    budgets: [enforced],
    verdict: undefined,
    warnsOnly: false,
  });
});

test.each([
  [false, true, { disruptionsAllowed: 1 }, {}],
  [true, true, { disruptionsAllowed: 0 }, {}],
  [true, true, { disruptionsAllowed: 1, observedGeneration: 0 }, {}],
  [false, false, { currentHealthy: 2, desiredHealthy: 2 }, {}],
  [true, false, { currentHealthy: 1, desiredHealthy: 2 }, {}],
  [false, false, { currentHealthy: 1, desiredHealthy: 2 }, { unhealthyPodEvictionPolicy: "AlwaysAllow" }],
])("a native budget is bound to refuse: %p, for a pod that is Ready: %p (%#)", (refuses, ready, status, spec) => {
  const native = parseNativeBudget({
    metadata: { name: "n", generation: 1 },
    spec: { selector: {}, ...spec },
    status: { observedGeneration: 1, ...status },
  });
  expect(nativeRefusal([native], { ...aPod(), ready }) !== undefined).toBe(refuses);
});
