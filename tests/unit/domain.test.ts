import { expect, test } from "bun:test";
import { judge } from "../../src/core/budget/judge.js";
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
      return { name, healthy, expected, surplus: 0, contested: 0 };
    });
    const { counts } = aRow(cluster, ...numbers(own));
    return { cluster, counts: { ...counts, domains, knowsFleetShapes: true } };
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
