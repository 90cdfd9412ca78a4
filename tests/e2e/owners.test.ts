import { expect, test } from "bun:test";
import { budget, podTemplate } from "../../src/sandbox/manifests.js";
import { eventually } from "../support/basics.js";
import { grant } from "../support/guards.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";

const counts = (text) => ({ message: expect.stringContaining(text) });

function workload(kind, name, spec) {
  const labels = { app: name };
  const [apiVersion, selector] =
    kind === "ReplicationController" ? ["v1", labels] : ["apps/v1", { matchLabels: labels }];
  return { apiVersion, kind, metadata: { name }, spec: { selector, template: podTemplate(labels), ...spec } };
}

function pod(name, app, owner) {
  const ownerReferences = owner && [
    {
      apiVersion: owner.apiVersion,
      kind: owner.kind,
      name: owner.metadata.name,
      uid: owner.metadata.uid,
      controller: true,
    },
  ];
  return { apiVersion: "v1", kind: "Pod", ...podTemplate({}), metadata: { name, labels: { app }, ownerReferences } };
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
  await a.create(pod("bare", "bare"));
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

test("a custom resource counts by its scale, once the guard may read it", async () => {
  await using fleet = await deployFleet({ spec: null });
  const { a } = fleet;
  const scale = { specReplicasPath: ".spec.members", statusReplicasPath: ".status.members" };
  const schema = { openAPIV3Schema: { type: "object", "x-kubernetes-preserve-unknown-fields": true } };
  await a.create({
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: "quorums.tests.invalid" },
    spec: {
      group: "tests.invalid",
      scope: "Namespaced",
      names: { kind: "Quorum", plural: "quorums" },
      versions: [{ name: "v1", served: true, storage: true, schema, subresources: { scale } }],
    },
  });
  const quorum = await eventually(() =>
    a.create({ apiVersion: "tests.invalid/v1", kind: "Quorum", metadata: { name: "q" }, spec: { members: 5 } }),
  );
  for (const name of ["q-0", "q-1", "q-2"]) await a.create(pod(name, "q", quorum));
  await a.ready("q", 3);
  await a.create(budget("q", { maxUnavailable: 2 }));
  await until(a, "q-0", { reason: "MissingPermission" });
  expectRefusal(await a.evict("q-0"), "MissingPermission", 'get quorums/scale in API group "tests.invalid"');

  await grant(a.home, "guard", "quorum-scale", [
    { apiGroups: ["tests.invalid"], resources: ["quorums/scale"], verbs: ["get"] },
  ]);
  expectRefusal(await a.evict("q-0"), "NoRoom", "3 healthy of 5");
  await a.call("PATCH", `/apis/tests.invalid/v1/namespaces/${a.namespace}/quorums/q`, { spec: { members: 4 } });
  await until(a, "q-0", ALLOWED, 10_000);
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
