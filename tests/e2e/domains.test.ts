import { expect, test } from "bun:test";
import { eventually, range } from "../support/basics.js";
import { chartRules } from "./chart.js";
import { xpdb } from "./command-line.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";
import { addBudget, createOwner, podOf } from "./operator.js";
import { conditionOf, shows } from "./status.js";

/** Not the usual key, which newer API servers copy from the node to the pod. */
const ZONE = "tests.invalid/zone";
const SPEC = { maxUnavailable: 1, pacing: "Parallel", withinOneDomain: { topologyKey: ZONE, maxUnavailable: "100%" } };

/** Each cluster has two pods in zone x and two in zone y. Only the nodes have the label, and nothing replaces a pod. */
async function deployZones(options) {
  await using cleanup = new AsyncDisposableStack();
  const fleet = cleanup.use(await deployFleet({ spec: null, ...options }));
  const nodeIn = (zone) => `${fleet.namespace}-${zone}`;
  for (const cluster of fleet.clusters) {
    const owner = await createOwner(cluster, "Quorum", "db", 4);
    for (const zone of ["x", "y"]) {
      await cluster.create({
        apiVersion: "v1",
        kind: "Node",
        metadata: { name: nodeIn(zone), labels: { [ZONE]: zone } },
      });
      cleanup.defer(async () => (await cluster.get("Node", nodeIn(zone))) && cluster.remove("Node", nodeIn(zone)));
      for (const index of range(2)) {
        const pod = podOf(`${zone}-${index}`, { app: "db" }, owner);
        await cluster.create({ ...pod, spec: { ...pod.spec, nodeName: nodeIn(zone) } });
      }
    }
    await cluster.ready("db", 4);
  }
  await addBudget(fleet.clusters, SPEC, 12);
  const kept = cleanup.move();
  return { ...fleet, nodeIn, [Symbol.asyncDispose]: () => kept.disposeAsync() };
}

test("all of zone x is drained in every cluster, and no pod of zone y may go, also once x's nodes have gone", async () => {
  await using fleet = await deployZones();
  const { a, b, c, clusters, nodeIn } = fleet;
  await shows(a, { disruptionsAllowed: 2, conditions: [{ status: "True" }] });
  expect(await xpdb(a, "explain", "--node", nodeIn("x"))).toContain("could be drained now: 2 pods");
  const drains = await Promise.all(clusters.map(({ plane }) => plane.kubectl(["drain", nodeIn("x"), "--timeout=60s"])));
  expect(drains.map(({ code }) => code)).toEqual([0, 0, 0]);

  await b.remove("Node", nodeIn("x"));
  await b.guard.stop();
  await b.guard.start();
  const closed = "no other domain lose a pod until x is whole";
  for (const cluster of clusters)
    await until(cluster, "y-0", { reason: "NoRoom", message: expect.stringContaining(closed) });
  expectRefusal(await c.evict("y-0"), "NoRoom", "6 healthy of 12", closed);
  const domains = () => [
    { name: "x", currentHealthy: 0, expectedPods: 2 },
    { name: "y", currentHealthy: 2 },
  ];
  await shows(c, { disruptionsAllowed: 0, clusters: clusters.map(() => ({ domains: domains() })) });
  expect(await xpdb(c, "status")).toContain(`Within one ${ZONE}: maxUnavailable: 100%. Down: 6 in x`);
  expect(await xpdb(c, "explain", "y-0")).toContain("The pod is in domain y.");
  await eventually(async () =>
    expect(await c.guard.metric("xpdb_budget_domain_unavailable_pods", 'domain="x"')).toBe(6),
  );
});

test("a guard that may not list nodes says so, and judges by the main limit", async () => {
  const { cluster, home } = await chartRules();
  const rules = {
    home,
    cluster: cluster.map((rule) => (rule.resources.includes("nodes") ? { ...rule, verbs: ["get"] } : rule)),
  };
  await using fleet = await deployZones({ each: { a: { rules } } });
  const { a, b } = fleet;
  expect(
    a.guard
      .log()
      .map(({ msg }) => msg)
      .join(),
  ).toContain("missing permission to list, watch nodes");
  expect((await conditionOf(b, "DomainUnknown")).message).toContain(
    "Cluster a cannot read the nodes: missing permission to list nodes",
  );
  expect(await xpdb(b, "doctor")).toContain("DomainUnknown");
  expect(await a.evict("x-0")).toMatchObject(ALLOWED);
  expectRefusal(await a.evict("x-1"), "NoRoom", "missing permission to list nodes");
  await fleet.addApp("web", { maxUnavailable: 1 });
  expect(await a.evict("web-0")).toMatchObject(ALLOWED);
  expect(await b.guard.stop()).toBe(0);
});
