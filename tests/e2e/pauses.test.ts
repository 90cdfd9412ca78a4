import { expect, test } from "bun:test";
import { eventually } from "../support/basics.js";
import { xpdb } from "./command-line.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";
import { records, shows } from "./status.js";

const FROZEN_UNTIL = "xpdb.form3.tech/frozen-until";
const timeZone = "Asia/Kathmandu";

/** The time of day in that zone, so many hours from now. */
const inHours = (hours) =>
  new Date(Date.now() + hours * 3_600_000).toLocaleTimeString("en-GB", { timeZone, timeStyle: "short" });

test("outside its window a budget says when the next opens, lets a scale-down through, and wakes a rollout later", async () => {
  await using fleet = await deployFleet({ spec: { maxUnavailable: 1, pacing: "Parallel" } });
  const { a, clusters } = fleet;
  const start = inHours(2);
  for (const cluster of clusters) await cluster.setBudget("db", { windows: [{ start, end: inHours(3), timeZone }] });
  await until(a, "db-0", { reason: "OutsideWindow" });
  expectRefusal(await a.evict("db-0"), "OutsideWindow", `T${start}:00+05:45`);
  await shows(a, { disruptionsAllowed: 0, conditions: [{ reason: "OutsideWindow" }] });
  await records(a, "Blocked", "OutsideWindow");
  expect(await xpdb(a, "status")).toMatch(/OutsideWindow - Windows: \S+ Asia\/Kathmandu\. The next opens at/);
  expect(await xpdb(a, "explain", "db-0")).toContain("cannot go now (OutsideWindow)");
  expect(
    await a.guard.metric("xpdb_budget_paused", `namespace="${a.namespace}",budget="db",reason="OutsideWindow"`),
  ).toBe(1);
  expect(await a.guard.metric("xpdb_budget_blocked", `namespace="${a.namespace}"`)).toBe(0);

  await a.patch("StatefulSet", "db", { spec: { replicas: 2 } });
  await eventually(async () => expect((await a.list("Pod")).length).toBe(2));
  await a.patch("StatefulSet", "db", { spec: { template: { metadata: { annotations: { roll: "1" } } } } });
  await records(a, "Blocked", "db-1 (a delete)");
  await Bun.sleep(6_000);
  // This one crosses midnight for all but two hours of the day.
  await a.setBudget("db", { windows: [{ start: inHours(-1), end: inHours(-2), timeZone }] });
  await eventually(async () => expect((await a.get("Pod", "db-1")).metadata.annotations?.roll).toBe("1"));

  await a.setBudget("db", { windows: [{ start: "00:00", end: "24:00", timeZone: "Europe/Londn" }] });
  await until(a, "db-0", { reason: "InvalidBudget" });
  await shows(a, {
    conditions: expect.arrayContaining([expect.objectContaining({ message: expect.stringContaining("Europe/Londn") })]),
  });
  expect(await xpdb(a, "doctor")).toContain('"Europe/Londn" is not a time zone');
});

test("a freeze in one cluster holds in all within 3 s, lets an override pass, and ends by itself or with thaw", async () => {
  await using fleet = await deployFleet({ spec: { maxUnavailable: 2, pacing: "Parallel" } });
  const { a, b, c } = fleet;
  const [, until2h] = /is frozen until (\S+)/.exec(await xpdb(a, "freeze", "db", "--for", "2h"));
  await Promise.all([b, c].map((cluster) => until(cluster, "db-0", { reason: "Frozen" }, 3_000)));
  expectRefusal(await b.evict("db-0"), "Frozen", `frozen in cluster a until ${until2h}. It lifts in`);
  expectRefusal(await c.deletePod("db-0"), "Frozen");
  await records(b, "Frozen", "in cluster a");
  expect(await xpdb(b, "status")).toContain(`Frozen - Frozen: budget ${b.namespace}/db is frozen in cluster a`);
  expect(await xpdb(b, "explain", "db-0")).toContain(
    `in cluster a: x-pdb --context=CONTEXT_OF_a thaw -n ${b.namespace} db`,
  );
  expect(await xpdb(b, "doctor")).toMatch(/warn budgets budget \S+ Frozen/);
  expect(await b.guard.metric("xpdb_budget_paused", `namespace="${b.namespace}",budget="db",reason="Frozen"`)).toBe(1);
  expect(await xpdb(b, "thaw", "db")).toMatch(/has no freeze in this cluster Warning: .* still frozen in cluster a/);
  expect(await xpdb(a, "freeze", "--all", "--for", "1m")).toContain(`stays frozen until ${until2h}`);
  expect((await a.get("XPodDisruptionBudget", "db")).metadata.annotations[FROZEN_UNTIL]).toBe(until2h);
  await b.annotate("db-1", { "xpdb.form3.tech/allow-disruption": "its disk is failing" });
  await until(b, "db-1", ALLOWED);

  expect(await xpdb(a, "thaw", "--all")).toContain("is thawed");
  expect((await a.get("XPodDisruptionBudget", "db")).metadata.annotations?.[FROZEN_UNTIL]).toBeUndefined();
  await until(b, "db-0", ALLOWED);
  await c.patch("XPodDisruptionBudget", "db", {
    metadata: { annotations: { [FROZEN_UNTIL]: new Date(Date.now() + 5_000).toISOString() } },
  });
  await until(a, "db-0", { reason: "Frozen" }, 3_000);
  await until(a, "db-0", ALLOWED);
});

test("freeze names a mistake, and then changes nothing", async () => {
  await using fleet = await deployFleet();
  const { a } = fleet;
  for (const [args, error] of [
    [["db"], "either --for or --until"],
    [["db", "--for", "soon"], '"soon" is not a duration'],
    [["db", "--until", "18:00"], '"18:00" is not a time'],
    [["db", "--until", "2020-01-01T00:00:00Z"], "has passed"],
    [["--for", "1h"], "name either budgets"],
    [["typo", "--for", "1h"], 'budget "typo" not found'],
  ]) {
    expect(await xpdb(a, "freeze", ...args)).toContain(error);
  }
  expect((await a.get("XPodDisruptionBudget", "db")).metadata.annotations).toBeUndefined();
  await a.setBudget("db", { suspend: true });
  expect(await xpdb(a, "freeze", "xpdb/db", "--for", "3d12h")).toContain("the freeze stops nothing");
});
