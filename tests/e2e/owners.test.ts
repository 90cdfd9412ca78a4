import { expect, test } from "bun:test";
import { budget, podTemplate } from "../../src/sandbox/manifests.js";
import { eventually } from "../support/basics.js";
import { ALLOWED, deployFleet, until } from "./fleet.js";
import { podOf } from "./operator.js";

const counts = (text) => ({ message: expect.stringContaining(text) });

function workload(kind, name, spec) {
  const labels = { app: name };
  const [apiVersion, selector] =
    kind === "ReplicationController" ? ["v1", labels] : ["apps/v1", { matchLabels: labels }];
  return { apiVersion, kind, metadata: { name }, spec: { selector, template: podTemplate(labels), ...spec } };
}

test("each built-in owner counts by its scale, and bare and Job pods count as one each", async () => {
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
  const jobTemplate = podTemplate({ app: "job" });
  jobTemplate.spec.restartPolicy = "Never";
  await b.create({
    apiVersion: "batch/v1",
    kind: "Job",
    metadata: { name: "job" },
    spec: { parallelism: 2, template: jobTemplate },
  });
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
  await until(a, first, counts("12 healthy of 13 expected (a: 6 of 6, b: 6 of 7, c: 0 of 0), and 12 must stay"));
  await a.setBudget("all", { minAvailable: null, maxUnavailable: "8%" });
  await until(a, "bare", ALLOWED);
  expect(await a.evict("bare")).toMatchObject(ALLOWED);
  await eventually(async () => !(await a.get("Pod", "bare")));
  await until(a, first, counts("11 healthy of 13"));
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

test("overlapping budgets give a 500 that names them", async () => {
  await using fleet = await deployFleet();
  const { a } = fleet;
  await a.create(budget("everything", { selector: {}, minAvailable: 1 }));
  await until(a, "db-0", { status: 500 });
  expect(await a.evict("db-0")).toMatchObject({ status: 500, reason: "MultipleBudgets", ...counts("db, everything") });
  expect(await a.guard.metric("xpdb_pod_matches_multiple_xpdbs")).toBe(1);
  const event = { type: "Warning", involvedObject: { kind: "Pod", name: "db-0" } };
  await eventually(async () => expect(await a.events("InvalidConfiguration")).toMatchObject([event]));
  await a.setBudget("everything", { suspend: true });
  await until(a, "db-0", ALLOWED);
});
