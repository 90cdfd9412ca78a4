import { expect, test } from "bun:test";
import { eventually, expectNarrow, flat } from "../support/basics.js";
import { EXECUTABLE, grant } from "../support/guards.js";
import { run } from "../support/processes.js";
import { ALLOWED, deployFleet, until } from "./fleet.js";
import { conditionOf, shows } from "./status.js";

function historyOf({ clusters, namespace }, contexts, ...more) {
  const env = { KUBECONFIG: clusters.map(({ plane }) => plane.kubeconfig).join(":") };
  return run(
    EXECUTABLE,
    ["history", "-n", namespace, "db", ...[...contexts].map((name) => `--context=${name}`), ...more],
    { env },
  );
}

test("one timeline tells why two pods were down, after the events and the guards have gone", async () => {
  await using fleet = await deployFleet({ each: { a: { replicas: 2 } } });
  const { a, b, c, clusters } = fleet;
  const entries = async () => JSON.parse((await historyOf(fleet, "abc", "-ojson")).stdout).entries;
  const recorded = (kind, ms) => eventually(async () => expect((await entries()).at(-1)?.kind).toBe(kind), ms);

  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
  await recorded("allowed", 5_000);
  await b.annotate("db-1", { "xpdb.form3.tech/allow-disruption": "its disk is failing" });
  expect(await b.deletePod("db-1", { gracePeriodSeconds: 0 })).toMatchObject({ status: 200 });
  await Promise.all(clusters.map((cluster) => conditionOf(cluster, "BudgetBroken")));
  await recorded("broken");
  await Promise.all([a, b].map((cluster) => cluster.ready()));
  await Promise.all(clusters.map((cluster) => shows(cluster, { currentHealthy: 9 })));
  await recorded("recovered");

  await c.setBudget("db", { enforcement: "Warn", maxUnavailable: 0 });
  await shows(c, { observedGeneration: 2 });
  expect(await c.evict("db-2")).toMatchObject(ALLOWED);
  await recorded("waived", 5_000);

  await Promise.all(clusters.flatMap(({ guards }) => guards.map((guard) => guard.stop("SIGKILL"))));
  for (const cluster of clusters) await cluster.call("DELETE", cluster.path("Event"), {});
  const { stdout, stderr } = await historyOf(fleet, "abc");
  expectNarrow(stdout);
  expect(flat(stdout)).toMatch(
    /a allowed db-0 evicted by admin .* b overridden db-1 deleted by admin Reason given: its disk is failing .* BROKEN 7 of 9 healthy .*db-0 in a is Pending.* recovered .* c would refuse db-2 evicted by admin NoRoom/,
  );
  expect(stdout.match(/allowed|overridden|BROKEN|recovered|would refuse/g)).toHaveLength(5);
  expect(stderr).toBe("");
  expect((await historyOf(fleet, "ab")).stderr).toContain("The disruptions in cluster c are missing");
});

test("someone who may list only the guard's Leases is told how", async () => {
  await using fleet = await deployFleet();
  const { a } = fleet;
  await until(a, "db-0", ALLOWED);
  await a.evict("db-0");
  await shows(a, { currentHealthy: 8 });

  await grant(
    a.home,
    "reader",
    "reader",
    [{ apiGroups: ["coordination.k8s.io"], resources: ["leases"], verbs: ["list"] }],
    "Role",
  );
  const as = `--as=system:serviceaccount:${a.home.namespace}:reader`;
  expect(await historyOf(fleet, "a", as)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("--guard-namespace"),
  });
  await eventually(async () =>
    expect((await historyOf(fleet, "a", as, `--guard-namespace=${a.home.namespace}`)).stdout).toContain("db-0 evicted"),
  );
});
