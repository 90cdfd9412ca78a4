import { expect, test } from "bun:test";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { budget } from "../../src/sandbox/manifests.js";
import { eventually } from "../support/basics.js";
import { EXECUTABLE } from "../support/guards.js";
import { output, run, start } from "../support/processes.js";
import { ALLOWED, deployFleet, until } from "./fleet.js";

const shows = (cluster, expected, name) =>
  eventually(async () => expect(await cluster.status(name)).toMatchObject(expected), 10_000, 100);
const warns = (cluster, name, types) =>
  eventually(
    async () => expect((await cluster.status(name)).conditions.slice(1).map(({ type }) => type)).toEqual(types),
    10_000,
    100,
  );
const as = (cluster) => ({ env: { KUBECONFIG: cluster.plane.kubeconfig } });

test("status follows any cluster within 10 s, and two replicas leave an unchanged one alone", async () => {
  await using fleet = await deployFleet({ each: { a: { replicas: 2 } } });
  const { a, b, c } = fleet;
  const fine = { expectedPods: 9, currentHealthy: 9, desiredHealthy: 8, disruptionsAllowed: 1, observedGeneration: 1 };
  await shows(a, { ...fine, conditions: [{ type: "DisruptionAllowed", status: "True", reason: "SufficientPods" }] });

  await b.patch("Pod", "db-0", { metadata: { labels: { lingers: "yes" } } });
  expect(await b.evict("db-0")).toMatchObject(ALLOWED);
  const leaving = { name: "b", currentHealthy: 2, unhealthyPods: [{ name: "db-0", state: "Terminating" }] };
  await shows(a, {
    currentHealthy: 8,
    disruptionsAllowed: 0,
    disruptionsInFlight: 1,
    clusters: [{ name: "a" }, leaving, { name: "c" }],
  });
  const { stdout } = await a.plane.kubectl(["-n", a.namespace, "get", "xpdb"]);
  expect(stdout).toMatch(/HEALTHY +EXPECTED +ALLOWED +STATUS +AGE\ndb +1 +8 +9 +0 +NoRoom/);
  await eventually(async () => expect(await a.guard.metric("xpdb_budget_current_healthy", `"${a.namespace}"`)).toBe(8));
  await b.deletePod("db-0", { gracePeriodSeconds: 0 });
  await b.ready();
  await shows(a, fine);

  // One replica now cannot reach c, and the other can. They must settle on the better view.
  await a.guards[1].stop();
  await a.guards[1].start(`--remote-endpoints=${b.endpoint},127.0.0.1:1`);
  await eventually(async () => !(await a.status()).clusters[2].reachable);
  await eventually(async () => expect(await a.status()).toMatchObject(fine), 20_000);
  const version = async () => (await a.get("XPodDisruptionBudget", "db")).metadata.resourceVersion;
  const before = await version();
  await Bun.sleep(10_000);
  expect(await version()).toBe(before);

  await c.guard.stop();
  await shows(b, {
    disruptionsAllowed: 0,
    clusters: [{}, {}, { name: "c", reachable: false }],
    conditions: [{ reason: "PeerUnreachable" }],
  });
});

test("status warns of budgets that match nothing, can never allow, or differ between clusters", async () => {
  await using fleet = await deployFleet();
  const { a, b, clusters } = fleet;
  for (const cluster of clusters) await cluster.create(budget("typo", { maxUnavailable: 1 }));
  await a.create(budget("twin", { selector: {}, maxUnavailable: 1 }));
  await b.setBudget("db", { maxUnavailable: 0 });
  await warns(a, "typo", ["NoMatchingPods"]);
  await warns(a, "twin", ["PeerBudgetMismatch"]);
  await warns(b, "db", ["NeverAllowsDisruption", "PeerBudgetMismatch"]);
  expect((await a.status("twin")).conditions[1]).toMatchObject({
    reason: "BudgetMissing",
    message: expect.stringContaining("b has no such"),
  });
  expect((await b.status("db")).conditions[2]).toMatchObject({ reason: "BudgetDiffers" });
  await b.setBudget("db", { maxUnavailable: 1 });
  await warns(b, "db", []);
});

test("a forged status feeds no verdict, and is put right", async () => {
  await using fleet = await deployFleet({ spec: { maxUnavailable: 0 } });
  const { a } = fleet;
  await shows(a, { currentHealthy: 9 });
  await a.setStatus("XPodDisruptionBudget", "db", { disruptionsAllowed: 9, desiredHealthy: 0 });
  expect((await a.evict("db-0")).reason).toBe("NoRoom");
  await eventually(async () => expect((await a.status()).disruptionsAllowed).toBe(0));
});

test("status and explain need only a kubeconfig, change nothing, and work as a kubectl plugin", async () => {
  await using fleet = await deployFleet({ spec: { maxUnavailable: 2, pacing: "Serial" } });
  const { a, b, namespace } = fleet;
  const xpdb = (...args) => output(EXECUTABLE, args, as(a));
  await shows(a, { currentHealthy: 9 });
  await using watching = start(EXECUTABLE, ["status", `-n${namespace}`, "-w"], as(a));
  expect(await xpdb("status", "-n", namespace)).toMatch(
    /A +B +C +STATUS\ndb +maxUnavailable=2 +9\/9 +2 +3\/3 +3\/3 +3\/3 +WithinBudget\n$/,
  );
  expect(await xpdb("status", "-n", namespace, "--no-headers")).toMatch(/^db +maxUnavailable=2 +9\/9 +7 +2 +0 +3\/3/);
  expect(await xpdb("status", "-A")).toMatch(new RegExp(`^${namespace} +db`, "m"));
  expect(JSON.parse(await xpdb("-n", namespace, "status", "-o", "json")).items).toMatchObject([
    { status: { disruptionsAllowed: 2 } },
  ]);
  expect(await xpdb("explain", "-n", namespace, "pod/db-0")).toContain("db-0 could go now");

  const node = JSON.parse(await xpdb("explain", "--node", "node-1", "-ojson"));
  const ours = node.pods.filter((pod) => pod.namespace === namespace);
  expect(ours.map(({ reason }) => reason)).toEqual(["WithinBudget", "WithinBudget", "NoRoom"]);
  expect(await xpdb("explain", "--node", "node-1")).toMatch(/db-2 +db +follows.*go 5 s apart/s);

  await Promise.all([b.fail("db-1"), b.fail("db-2")]);
  await shows(a, { currentHealthy: 7 });
  symlinkSync(EXECUTABLE, join(fleet.scratch, "kubectl-xpdb"));
  const env = { ...as(a).env, PATH: `${fleet.scratch}:${process.env.PATH}` };
  const { stdout } = await run(a.plane.kubectlPath, ["xpdb", "explain", "db-0", "-n", namespace], { env });
  expect(stdout).toMatch(
    /cannot go now \(NoRoom\).*It\s+lifts\s+with\s+1\s+more.*b +1\/3 +db-1 \(NotReady\), db-2 \(NotReady\)/s,
  );
  expect(stdout).not.toContain("\x1b");
  expect((await run(a.plane.kubectlPath, ["xpdb"], { env })).stdout).toContain("kubectl xpdb status");
  await eventually(() => expect(watching.stdout).toMatch(/9\/9.*7\/9/s));
  expect(await run(EXECUTABLE, ["explain", "-n", namespace, "nobody"], as(a))).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("not found"),
  });
  for (const { home } of fleet.clusters) expect(await home.leases()).toEqual([]);
});

test("a budget that cannot work says so in a condition, an event, a metric, status and doctor, until it is put right", async () => {
  await using fleet = await deployFleet({ each: { a: { replicas: 2 } } });
  const { a, b, namespace } = fleet;
  async function expectWarning(type, ...others) {
    await warns(a, "db", [type, ...others]);
    await eventually(async () => expect(await a.events(type)).toMatchObject([{ type: "Warning" }]));
    await eventually(async () =>
      expect(await a.guard.metric("xpdb_budget_warning", `"${namespace}",budget="db",condition="${type}"`)).toBe(1),
    );
    expect(await output(EXECUTABLE, ["status", "-n", namespace], as(a))).toContain(type);
    expect((await run(EXECUTABLE, ["doctor"], as(a))).stdout.replace(/\s+/g, " ")).toContain(
      `${namespace}/db: ${type}`,
    );
  }
  const setEverywhere = (spec) => Promise.all(fleet.clusters.map((cluster) => cluster.setBudget("db", spec)));
  await setEverywhere({ maxUnavailable: null });
  await expectWarning("NoLimit");
  await setEverywhere({ maxUnavailable: 0 });
  await expectWarning("NeverAllowsDisruption");
  await setEverywhere({ maxUnavailable: 1, probe: { endpoint: "127.0.0.1:1" } });
  await until(a, "db-0", { reason: "ProbeFailed" });
  await expectWarning("ProbeFailing");
  await setEverywhere({ probe: null });
  await Promise.all([a.fail("db-0"), b.fail("db-0")]);
  await expectWarning("UnreadyPodsHeld", "BudgetBroken");
  expect((await a.evict("db-0")).message).toContain("unhealthyPodEvictionPolicy: AlwaysAllow");
  await a.setBudget("db", { unhealthyPodEvictionPolicy: "AlwaysAllow" });
  await expectWarning("BudgetBroken");
  expect((await a.plane.kubectl(["-n", namespace, "get", "xpdb"])).stdout).toMatch(/7 +9 +0 +BudgetBroken /);
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
});
