import { expect, test } from "bun:test";
import { statefulSet } from "../../src/sandbox/manifests.js";
import { eventually } from "../support/basics.js";
import { runKubelets } from "../support/kubelet.js";
import { xpdb } from "./command-line.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";
import { addBudget, recordsOf } from "./operator.js";
import { conditionOf, records, shows } from "./status.js";
import { workload } from "./workloads.js";

const HOLD = { minAvailable: 8, deletedOwnerPolicy: "Hold" };
const podsOf = async (clusters) => (await Promise.all(clusters.map((cluster) => cluster.list("Pod")))).flat();
const untilLeft = (clusters, count) =>
  eventually(async () => expect((await podsOf(clusters)).length).toBe(count), 60_000);

test("under deletePolicy: Allow and maxUnavailable: 0, deletes pass and count everywhere, and no eviction does", async () => {
  await using fleet = await deployFleet({ spec: { maxUnavailable: 0, deletePolicy: "Allow" } });
  const { a, b } = fleet;
  expectRefusal(await a.evict("db-0"), "NoRoom");
  expect([await a.deletePod("db-0"), await a.deletePod("db-1")]).toEqual([{ status: 200 }, { status: 200 }]);
  expect(await a.guard.metric("xpdb_open_reservations")).toBe(2);
  expectRefusal(await b.evict("db-0"), "NoRoom", "7 healthy of 9");
  await records(a, "Accepted", "has deletePolicy: Allow");
  expect(await a.guard.metric("xpdb_decisions_total", 'reason="DeleteAllowed"')).toBe(2);
  expect(await xpdb(a, "status")).toContain("Deletes pass unjudged");
  await shows(a, { expectedPods: 9, disruptionsAllowed: 0 });
  expect(await a.guard.metric("xpdb_budget_blocked", `namespace="${a.namespace}"`)).toBe(0);
});

test.each([
  ["StatefulSets that start pods in order", workload("StatefulSet", "db", { replicas: 3 })],
  ["StatefulSets that start pods in parallel", statefulSet("db", 3)],
  ["Deployments", workload("Deployment", "db", { replicas: 3 })],
])(
  "when %s are deleted and made again in every cluster, 8 of 9 pods stay all along",
  async (_, owner) => {
    await using fleet = await deployFleet({ spec: null });
    const { a, clusters } = fleet;
    await using kubelets = runKubelets(clusters, 300);
    for (const cluster of clusters) await cluster.create(owner);
    await addBudget(clusters, { ...HOLD, pacing: "Parallel" }, 9);
    const old = new Set((await podsOf(clusters)).map(({ metadata }) => metadata.uid));

    await Promise.all(clusters.map((cluster) => cluster.remove(owner.kind, "db")));
    await untilLeft(clusters, 8);
    await eventually(async () => expect((await conditionOf(a, "OwnerDeleted")).message).toMatch(/2 pods in/));
    expect(await xpdb(a, "doctor")).toContain("Make the owner again");
    // The garbage collector keeps trying meanwhile, and left to itself would back off for as long again.
    await Bun.sleep(20_000);
    await shows(a, { currentHealthy: 8, expectedPods: 9 });

    await Promise.all(clusters.map((cluster) => cluster.create(owner)));
    await eventually(
      async () => expect([...kubelets.ready].map((uid) => old.has(uid))).toEqual(Array(9).fill(false)),
      200_000,
    );
    expect(kubelets.fewestReady).toBe(8);
    await shows(a, { currentHealthy: 9, expectedPods: 9, conditions: [{ status: "True" }] });
  },
  300_000,
);

test("pods that a StatefulSet leaves running stay expected", async () => {
  await using fleet = await deployFleet({ spec: { maxUnavailable: 1, deletedOwnerPolicy: "Hold" } });
  const { a, b } = fleet;
  // The budget has only just been made, and once a pod is orphaned only the record tells whose it was.
  await eventually(async () => expect(await recordsOf(a)).toHaveLength(1));
  await a.remove("StatefulSet", "db", { propagationPolicy: "Orphan" });
  await eventually(async () => expect(await a.get("StatefulSet", "db")).toBeUndefined());
  await shows(b, { expectedPods: 9, clusters: [{}, { heldPods: 3 }, {}] });
  expect(await a.evict("db-2")).toMatchObject(ALLOWED);
  await until(b, "db-0", { reason: "NoRoom", message: expect.stringMatching(/8 healthy of 9.*db-2 in a is Missing/) });
});

test("deleting the namespace or the budget still finishes", async () => {
  await using fleet = await deployFleet({ spec: { ...HOLD, minAvailable: 9 } });
  const { a, b } = fleet;
  await Promise.all([a, b].map((cluster) => cluster.remove("StatefulSet", "db", { propagationPolicy: "Foreground" })));
  await records(b, "Blocked", "NoRoom");
  expect((await podsOf([a, b])).length).toBe(6);
  await a.remove("Namespace", a.namespace);
  await b.remove("XPodDisruptionBudget", "db");
  await untilLeft([a, b], 0);
  await eventually(async () => expect(await a.get("Namespace", a.namespace)).toBeUndefined(), 60_000);
});
