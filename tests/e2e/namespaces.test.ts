import { expect, test } from "bun:test";
import { budget, statefulSet } from "../../src/sandbox/manifests.js";
import { countBy } from "../support/basics.js";
import { xpdb } from "./command-line.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";
import { conditionOf, records, shows } from "./status.js";

const SUFFIXES = ["-east", "-west", "-north"];

/** Runs three pods of "db" in a namespace beside the fleet's own, under this budget. */
async function addNamespace(cluster, suffix, spec) {
  const client = { ...cluster, ...cluster.plane.in(cluster.namespace + suffix) };
  await client.createNamespace();
  await client.create(statefulSet("db", 3));
  await client.ready();
  await client.create(budget("db", spec));
  return { ...client, [Symbol.asyncDispose]: () => client.remove("Namespace", client.namespace) };
}

const specFor = ({ namespace }, more) => ({
  maxUnavailable: 1,
  namespaces: SUFFIXES.map((suffix) => namespace + suffix),
  ...more,
});

test("with a namespace of its own in each cluster, one pod goes in the whole fleet", async () => {
  await using fleet = await deployFleet({ spec: null, suffixes: SUFFIXES });
  await using east = await addNamespace(fleet.a, "-east", specFor(fleet));
  await using west = await addNamespace(fleet.b, "-west", specFor(fleet));
  await using north = await addNamespace(fleet.c, "-north", specFor(fleet));
  const all = [east, west, north];
  for (const each of all) await shows(each, { currentHealthy: 9, expectedPods: 9, conditions: [{ status: "True" }] });
  const answers = await Promise.all(all.map((each) => each.evict("db-0")));
  expect(countBy(answers.map(({ status }) => status))).toEqual({ 201: 1, 429: 2 });

  const [[winner], [loser]] = [201, 429].map((status) => all.filter((_, index) => answers[index].status === status));
  await until(loser, "db-1", {
    reason: "NoRoom",
    message: expect.stringContaining(`${winner.namespace}/db-0 in ${winner.name}`),
  });
  await shows(loser, { currentHealthy: 8 });
  expect(await xpdb(loser, "explain", "db-1")).toContain(
    `--context=CONTEXT_OF_${winner.name} -n ${winner.namespace} describe pod db-0`,
  );
  expect(await xpdb(loser, "status")).toContain("Also counts namespaces: ");
});

test.each(["Serial", "Parallel"])(
  "two namespaces of one cluster share the room and the pacing (%s)",
  async (pacing) => {
    // With a longer timeout, the second request would wait for the lock to end.
    await using fleet = await deployFleet({ spec: null, suffixes: SUFFIXES, timeoutSeconds: 4 });
    const spec = specFor(fleet, { pacing, maxUnavailable: pacing === "Serial" ? 2 : 1 });
    await using east = await addNamespace(fleet.a, "-east", spec);
    await using west = await addNamespace(fleet.a, "-west", spec);
    for (const each of [east, west]) await shows(each, { currentHealthy: 6 });
    const answers = await Promise.all([east, west].map((each) => each.evict("db-0")));
    expect(answers.map(({ reason = "passed" }) => reason).sort()).toEqual([
      pacing === "Serial" ? "LockHeld" : "NoRoom",
      "passed",
    ]);
  },
);

test("a tenant that lists another's namespace learns and locks nothing of it, until that one consents", async () => {
  await using fleet = await deployFleet({ spec: null, suffixes: SUFFIXES });
  await using east = await addNamespace(fleet.a, "-east", specFor(fleet));
  await using west = await addNamespace(fleet.b, "-west", { maxUnavailable: 1 });
  const lacking = `No budget in namespace ${west.namespace} in cluster b names ${east.namespace}`;
  expect((await conditionOf(east, "NamespaceNotShared")).message).toContain(lacking);
  expectRefusal(await east.evict("db-0"), "NamespaceNotShared", lacking);
  await shows(east, { expectedPods: 3, disruptionsAllowed: 0 });
  expect((await fleet.b.home.leases()).map(({ metadata }) => metadata.name).join()).not.toContain(west.namespace);
  await records(east, "NamespaceNotShared", lacking);
  expect(await xpdb(east, "doctor")).toMatch(/FAIL budgets budget \S+-east\/db: NamespaceNotShared/);
  expect(await xpdb(east, "explain", "db-0")).toContain("Apply the same budget in that namespace");
  await until(west, "db-0", ALLOWED);

  await west.setBudget("db", specFor(fleet));
  await until(east, "db-0", ALLOWED);
});
