import { expect, test } from "bun:test";
import { judge } from "../../src/core/rules/judge.js";
import { createRandom } from "../simulation/scheduler.js";
import { range } from "../support/basics.js";
import { aBudget, aRow } from "../support/objects.js";

const ZONES = ["x", "y", ""];

/** Each pod is [cluster, zone, isHealthy]. */
function rowsOf(pods) {
  const numbers = (own) => [own.filter(([, , isHealthy]) => isHealthy).length, own.length];
  return ["a", "b"].map((cluster) => {
    const own = pods.filter(([where]) => where === cluster);
    const domains = ZONES.map((name) => {
      const [healthy, expected] = numbers(own.filter(([, zone]) => zone === name));
      return { name, healthy, expected, surplus: 0, pendingApproval: 0 };
    });
    const { counts } = aRow(cluster, ...numbers(own));
    return { cluster, counts: { ...counts, domains, knowsFeatures: true } };
  });
}

test("withinOneDomain allows exactly what a look at the pods does, and one more pod down never turns a no into a yes", () => {
  const random = createRandom(3);
  const seen = new Set();
  for (const _ of range(2_000)) {
    const [main, limit] = [random.int(0, 2), random.pick([0, 2, 3, "50%", "100%"])];
    const budget = aBudget({ maxUnavailable: main, withinOneDomain: { topologyKey: "zone", maxUnavailable: limit } });
    const domain = random.pick(ZONES);
    const others = range(random.int(1, 8)).map(() => [random.pick(["a", "b"]), random.pick(ZONES), random.chance(0.8)]);
    const isAllowed = (pods) =>
      judge(budget, rowsOf([["a", domain, true], ...pods]), { healthy: true, domain }).allowed;

    const down = [domain, ...others.filter(([, , isHealthy]) => !isHealthy).map(([, zone]) => zone)];
    const members = 1 + others.filter(([, zone]) => zone === domain).length;
    const most = typeof limit === "number" ? limit : Math.ceil((members * Number.parseInt(limit, 10)) / 100);
    const isWithinOne = domain !== "" && down.every((zone) => zone === domain) && down.length <= most;
    expect(isAllowed(others)).toBe(down.length <= main || isWithinOne);
    seen.add(`${down.length <= main} ${isWithinOne}`);

    const worse = others.with(0, others[0].with(2, false));
    expect(isAllowed(worse) && !isAllowed(others)).toBe(false);
  }
  expect(seen.size).toBe(4);
});

const FIELDS = {
  limit: [{ minAvailable: 3 }, { minAvailable: 5 }, { minAvailable: "70%" }, { maxUnavailable: 1 }],
  policy: [{}, { unreachablePeerPolicy: "CountAsDown" }],
  cluster: [{}, { withinOneCluster: { maxUnavailable: "100%" } }],
  domain: [{}, { withinOneDomain: { topologyKey: "zone", maxUnavailable: "100%" } }],
};
const EVERY_SPEC = Object.values(FIELDS).reduce(
  (specs, choices) => specs.flatMap((spec) => choices.map((choice) => ({ ...spec, ...choice }))),
  [{}],
);

/** All that a cluster can say in place of its true counts. Each hides the pods that are down there. */
const withoutLosses = ({ cluster, counts }, more) => {
  const domains = counts.domains.map((domain) => ({ ...domain, expected: domain.healthy }));
  return { cluster, counts: { ...counts, expected: counts.healthy, domains, ...more } };
};
const DOUBTS = {
  "is silent": ({ cluster }) => ({ cluster, failure: "no answer" }),
  "is not among the peers": ({ cluster }) => ({ cluster, failure: "", isUnlisted: true }),
  "cannot count as the budget needs": ({ cluster }) => ({ cluster, failure: "", isTooOld: true }),
  "cannot read an owner": (row) => withoutLosses(row, { sizeError: "forbidden" }),
  "may not count a namespace": (row) => withoutLosses(row, { unshared: ["east"] }),
  "cannot read its nodes": ({ cluster, counts }) => ({ cluster, counts: { ...counts, domains: undefined } }),
};

test.each(Object.keys(DOUBTS))("under no set of fields does a cluster that %s make room", (doubt) => {
  const random = createRandom(5);
  let refusals = 0;
  for (const spec of EVERY_SPEC) {
    const budget = aBudget(spec);
    for (const _ of range(40)) {
      const others = range(random.int(2, 7)).map(() => [
        random.pick(["a", "b"]),
        random.pick(ZONES),
        random.chance(0.7),
      ]);
      const rows = rowsOf([["a", "x", true], ...others]);
      const isAllowed = (given) => judge(budget, given, { healthy: true, domain: "x" }).allowed;
      if (isAllowed(rows)) continue;
      refusals++;
      expect(isAllowed([rows[0], DOUBTS[doubt](rows[1])]), JSON.stringify({ spec, others })).toBe(false);
    }
  }
  expect(refusals).toBeGreaterThan(500);
});
