import { expect, test } from "bun:test";
import { loadAll } from "js-yaml";
import { budget, podTemplate, statefulSet } from "../../src/sandbox/manifests.js";
import { eventually, flat } from "../support/basics.js";
import { EXECUTABLE, grant } from "../support/guards.js";
import { run } from "../support/processes.js";
import { deployFleet } from "./fleet.js";
import { podOf } from "./operator.js";
import { shows } from "./status.js";

const native = (name, spec, metadata) => ({
  apiVersion: "policy/v1",
  kind: "PodDisruptionBudget",
  metadata: { name, ...metadata },
  spec: { selector: { matchLabels: { app: "db" } }, ...spec },
});

function adopt({ clusters, namespace }, ...args) {
  const env = { KUBECONFIG: clusters.map(({ plane }) => plane.kubeconfig).join(":") };
  return run(EXECUTABLE, ["adopt", "-n", namespace, "--context=a", "--context=b", "--context=c", ...args], { env });
}

/** By name: each budget's spec, and its comments. */
function budgetsIn(text) {
  const documents = text.split(/^---$/m).slice(1);
  return Object.fromEntries(
    documents.map((document) => {
      const [{ metadata, spec }] = loadAll(document);
      return [metadata.name, { spec, comments: flat(document.match(/(?<=^#).*/gm).join(" ")) }];
    }),
  );
}

async function deployNatives(specs) {
  const fleet = await deployFleet({ spec: null });
  for (const cluster of fleet.clusters) {
    await cluster.create(statefulSet("db", 3));
    await cluster.ready();
    for (const [name, spec] of Object.entries(specs)) await cluster.create(native(name, spec));
  }
  return fleet;
}

test("three clusters of 3 under minAvailable: 2 give room for one, also while a pod is missing, to a user who can only read", async () => {
  await using fleet = await deployNatives({ db: { minAvailable: 2, unhealthyPodEvictionPolicy: "AlwaysAllow" } });
  const { a, b, clusters } = fleet;
  for (const cluster of clusters) {
    await grant(cluster.home, "reader", `${cluster.namespace}-reader`, [
      { apiGroups: ["*"], resources: ["*"], verbs: ["list", "get"] },
    ]);
  }
  const hard = { pods: "0" };
  await b.create({ apiVersion: "v1", kind: "ResourceQuota", metadata: { name: "none" }, spec: { hard } });
  await b.setStatus("ResourceQuota", "none", { hard, used: hard });
  await eventually(async () => {
    await b.deletePod("db-2", { gracePeriodSeconds: 0 });
    await Bun.sleep(500);
    expect((await b.get("PodDisruptionBudget", "db")).status.expectedPods).toBe(2);
  });
  await eventually(async () => expect((await b.get("PodDisruptionBudget", "db")).status.expectedPods).toBe(2));

  const { code, stdout, stderr } = await adopt(fleet, `--as=system:serviceaccount:${a.home.namespace}:reader`);
  expect([code, stderr]).toEqual([0, "1 budget, 0 of them to review. 0 left out.\n"]);
  const { db } = budgetsIn(stdout);
  expect(db.spec).toEqual({
    maxUnavailable: 1,
    enforcement: "Warn",
    unhealthyPodEvictionPolicy: "AlwaysAllow",
    selector: { matchLabels: { app: "db" } },
  });
  expect(db.comments).toMatch(
    /minAvailable: 2 became maxUnavailable: 1.*A plain copy would give room for 7.*Deletes and rollouts are now governed/,
  );
  expect(await run(EXECUTABLE, ["check", "--strict", "-f", "-"], { input: stdout })).toMatchObject({ code: 0 });

  await b.remove("ResourceQuota", "none");
  await b.annotate("db-0", { wake: "up" });
  await b.ready();
  for (const { plane } of clusters)
    expect(await plane.kubectl(["apply", "-f", "-"], { input: stdout })).toMatchObject({ code: 0 });
  await shows(a, { expectedPods: 9, disruptionsAllowed: 1, conditions: [{ type: "DisruptionAllowed" }] });
  expect(flat((await adopt(fleet)).stdout)).toMatch(/LEFT OUT: \S+db. A budget of this name exists in a, b, c/);
});

test("each limit keeps its meaning, and whatever needs a person is said", async () => {
  await using fleet = await deployNatives({
    one: { maxUnavailable: 1 },
    two: { minAvailable: 1 },
    share: { minAvailable: "51%" },
    all: { minAvailable: "100%" },
    unlimited: {},
    absent: { maxUnavailable: 1, selector: undefined },
    empty: { maxUnavailable: 1, selector: {} },
    nothing: { minAvailable: 2, selector: { matchLabels: { app: "yes", "helm.sh/chart": "1.0" } } },
    bare: { minAvailable: 1, selector: { matchLabels: { app: "bare" } } },
    taken: { maxUnavailable: 1 },
  });
  const { a, b, c, clusters } = fleet;
  for (const cluster of clusters) {
    for (const name of ["bare-0", "bare-1"]) {
      const { metadata, spec } = podTemplate({ app: "bare" });
      await cluster.create({ apiVersion: "v1", kind: "Pod", metadata: { ...metadata, name }, spec });
    }
  }
  await Promise.all([
    a.create(native("differs", { maxUnavailable: 2 })),
    b.create(native("differs", { minAvailable: 2 })),
  ]);
  const { uid } = (await c.get("StatefulSet", "db")).metadata;
  const ownerReferences = [{ apiVersion: "apps/v1", kind: "StatefulSet", name: "db", uid, controller: true }];
  await c.create(native("owned", { maxUnavailable: 1 }, { ownerReferences }));
  await b.create(budget("taken", { maxUnavailable: 1 }));

  const { stdout } = await adopt(fleet);
  const budgets = budgetsIn(stdout);
  const saying = (pattern) => expect.stringMatching(pattern);
  expect(budgets).toMatchObject({
    one: { spec: { maxUnavailable: 1 }, comments: expect.not.stringContaining("REVIEW") },
    two: { spec: { maxUnavailable: 2 } },
    share: {
      spec: { maxUnavailable: "11%" },
      comments: saying(/minAvailable: 51% became maxUnavailable: 11%.*A plain copy would give room for 4/),
    },
    all: { spec: { maxUnavailable: 0, deletePolicy: "Allow" } },
    unlimited: {
      spec: { maxUnavailable: 0, deletePolicy: "Allow" },
      comments: saying(/REVIEW: A native budget with no limit/),
    },
    empty: { spec: { selector: {} } },
    nothing: {
      spec: { maxUnavailable: 1 },
      comments: saying(/REVIEW: It selects no pods.*REVIEW: The selector depends on helm.sh\/chart/),
    },
    bare: { spec: { minAvailable: 5 } },
    differs: {
      spec: { maxUnavailable: 1 },
      comments: saying(/REVIEW: The copies differ.*REVIEW: It is only in a, b, and not in c/),
    },
    owned: {
      spec: { deletePolicy: "Allow" },
      comments: saying(/REVIEW: An operator owns the native budget \(StatefulSet db\)/),
    },
  });
  expect([budgets.absent, budgets.taken]).toEqual([undefined, undefined]);
  expect(flat(stdout.replaceAll("#", ""))).toMatch(
    /LEFT OUT: \S+absent. Its selector is absent.*selects nothing, and ours would select everything/,
  );
  expect(await a.plane.kubectl(["apply", "--dry-run=server", "-f", "-"], { input: stdout })).toMatchObject({
    code: 0,
    stderr: "",
  });

  expect(Object.keys(budgetsIn((await adopt(fleet, "pdb/one")).stdout))).toEqual(["one"]);
  expect(await adopt(fleet, "--as=nobody")).toMatchObject({
    code: 1,
    stdout: "",
    stderr: saying(/context a: .*forbidden/),
  });
});

test("what it writes gives real guards room for one, with a percentage, a stray pod, a full cluster or an odd name", async () => {
  await using fleet = await deployFleet({ spec: null });
  const { a, clusters } = fleet;
  const cases = {
    percent: { sizes: [3, 3, 3], limit: { minAvailable: "51%" } },
    stray: { sizes: [3, 3, 3], limit: { maxUnavailable: 1 } },
    uneven: { sizes: [2, 2, 1], limit: { minAvailable: 1 } },
    kafka: { sizes: [3, 3, 3], limit: { maxUnavailable: 1 }, name: "Kafka_PDB" },
  };
  for (const [app, { sizes, limit, name = app }] of Object.entries(cases)) {
    for (const [index, cluster] of clusters.entries()) {
      await cluster.create(statefulSet(app, sizes[index]));
      await cluster.ready(app, sizes[index]);
      await cluster.create(native(name, { ...limit, selector: { matchLabels: { app } } }));
    }
  }
  await a.create(podOf("debug", { app: "stray" }));
  await a.ready("stray", 4);

  const { stdout } = await adopt(fleet);
  expect(await run(EXECUTABLE, ["check", "--strict", "-f", "-"], { input: stdout })).toMatchObject({ code: 0 });
  for (const { plane } of clusters)
    expect(await plane.kubectl(["apply", "-f", "-"], { input: stdout })).toMatchObject({ code: 0 });
  const untilRoomForOne = (name, expectedPods) =>
    eventually(async () => expect(await a.status(name), name).toMatchObject({ expectedPods, disruptionsAllowed: 1 }));
  for (const [name, pods] of Object.entries({ percent: 9, stray: 10, uneven: 5, "kafka-pdb": 9 }))
    await untilRoomForOne(name, pods);
  const budgets = budgetsIn(stdout);
  expect(budgets.stray.spec.maxUnavailable).toBe(1);
  expect(budgets.stray.comments).toMatch(/REVIEW: It also selects pods that have no owner: debug in a/);
  expect(budgets.uneven.comments).toMatch(/REVIEW: The native budget in c has no room/);
  expect(budgets.uneven.spec.deletePolicy).toBeUndefined();
  expect(budgets["kafka-pdb"].comments).toMatch(/Kafka_PDB is not valid.*one quorum, write minAvailable: 8/);
});
