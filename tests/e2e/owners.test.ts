import { expect, test } from "bun:test";
import { budget, podTemplate } from "../../src/sandbox/manifests.js";
import { eventually } from "../support/basics.js";
import { minorVersion } from "../support/control-planes.js";
import { ALLOWED, deployFleet, until } from "./fleet.js";
import { addBudget, podOf } from "./operator.js";
import { addNodes, daemonSet, job, workload } from "./workloads.js";

const counts = (text) => ({ message: expect.stringContaining(text) });

test("each built-in owner counts by its scale, a bare pod as one, and Jobs only for a Job's pod", async () => {
  await using fleet = await deployFleet({ spec: null });
  const { a, b } = fleet;
  await a.create(workload("Deployment", "deployment", { replicas: 2 }));
  await a.create(workload("ReplicaSet", "replicaset", { replicas: 3 }));
  await b.create(workload("ReplicationController", "controller", { replicas: 4 }));
  // It wants a pod on each node, and its template names the one node that it may use.
  await b.plane.kubectl(["apply", "-f", "-"], {
    input: '{"apiVersion":"v1","kind":"Node","metadata":{"name":"only"}}',
  });
  const template = {
    metadata: { labels: { app: "daemon" } },
    spec: { ...podTemplate({}, "only").spec, tolerations: [{ operator: "Exists" }] },
  };
  await b.create(workload("DaemonSet", "daemon", { template }));
  await b.create(job("job", 2));
  await a.create(podOf("bare", { app: "bare" }));
  const [first] = await a.ready("deployment", 2);
  await Promise.all([a.ready("replicaset", 3), a.ready("bare", 1), b.ready("controller", 4), b.ready("job", 2)]);

  const selector = {
    matchExpressions: [
      { key: "app", operator: "Exists" },
      { key: "app", operator: "NotIn", values: ["other"] },
    ],
  };
  await a.create(budget("all", { selector, minAvailable: "90%" }));
  await until(a, first, counts("10 healthy of 11 expected (a: 6 of 6, b: 4 of 5, c: 0 of 0), and 10 must stay"));
  await b.create(budget("all", { selector, minAvailable: "90%" }));
  await until(b, (await b.ready("job", 2))[0], counts("12 healthy of 13 expected"));
  await a.setBudget("all", { minAvailable: null, maxUnavailable: "10%" });
  await until(a, "bare", ALLOWED);
  expect(await a.evict("bare")).toMatchObject(ALLOWED);
  await eventually(async () => !(await a.get("Pod", "bare")));
  await until(a, first, counts("9 healthy of 11"));
});

test("a Recreate Deployment is named as the cause, and a deleted one's pods are collected", async () => {
  await using fleet = await deployFleet({ spec: null });
  const { a } = fleet;
  await a.create(workload("Deployment", "web", { replicas: 3, strategy: { type: "Recreate" } }));
  const [first, second] = await a.ready("web", 3);
  await a.create(budget("web", { maxUnavailable: 1, pacing: "Parallel" }));
  await a.fail(first);
  await until(a, second, counts("Deployment web has strategy Recreate"));
  await eventually(async () =>
    expect((await a.status("web")).conditions[1]).toMatchObject({ type: "RecreateDeadlock" }),
  );
  await a.remove("Deployment", "web");
  await eventually(async () => expect(await a.list("Pod")).toEqual([]), 60_000);
});

test.if(minorVersion() >= 37)("a StatefulSet with the Recreate strategy is flagged too", async () => {
  await using fleet = await deployFleet();
  const { a } = fleet;
  await a.patch("StatefulSet", "db", { spec: { updateStrategy: { type: "Recreate", rollingUpdate: null } } });
  await a.fail("db-0");
  await until(a, "db-1", counts("StatefulSet db has strategy Recreate"));
  const warning = { type: "RecreateDeadlock", ...counts("StatefulSet db has") };
  await eventually(async () => expect((await a.status()).conditions[1]).toMatchObject(warning));
});

test("a Job's worker is missed until the Job has replaced it", async () => {
  await using fleet = await deployFleet({ spec: null });
  const { a, b, clusters } = fleet;
  for (const cluster of clusters) await cluster.create(job("db", 3));
  const [[inA], [inB]] = await Promise.all(clusters.map((cluster) => cluster.ready()));
  await addBudget(clusters, { maxUnavailable: 1, pacing: "Parallel" }, 9);
  expect(await a.evict(inA)).toMatchObject(ALLOWED);
  // The Job's finalizer holds a pod until it has finished.
  await a.setStatus("Pod", inA, { phase: "Failed", conditions: [] }).catch(() => undefined);
  await until(b, inB, counts("8 healthy of 9"));
  await a.ready();
  await until(b, inB, ALLOWED, 5_000);
});

test("a DaemonSet's number falls with a taint and makes no room, and falls with an edit and needs none", async () => {
  await using fleet = await deployFleet({ spec: null });
  const { a } = fleet;
  await using nodes = await addNodes(a, 4);
  await a.create(daemonSet("db", a));
  const pods = await a.ready("db", 4);
  await addBudget([a], { maxUnavailable: 1, pacing: "Parallel" }, 4);
  const taints = [{ key: "ToBeDeletedByClusterAutoscaler", effect: "NoSchedule" }];
  for (const name of nodes.names) await a.patch("Node", name, { spec: { taints } });
  // The controller counts again only when it next has a reason to sync.
  await a.patch("DaemonSet", "db", { metadata: { annotations: { sync: "now" } } });
  await eventually(async () => (await a.get("DaemonSet", "db")).status.desiredNumberScheduled === 0);
  expect(await a.evict(pods[0])).toMatchObject(ALLOWED);
  await until(a, pods[1], counts(`${pods[0]} in a is Missing`));

  await a.patch("DaemonSet", "db", { spec: { template: { spec: { nodeSelector: { none: "" } } } } });
  await eventually(async () => expect(await a.list("Pod")).toEqual([]), 30_000);
  await eventually(async () => expect(await a.status()).toMatchObject({ expectedPods: 0 }));
});
