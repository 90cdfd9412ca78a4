// A guard sees every namespace, so these must not run beside another test's guards, which would mark their pods too.
import { beforeAll, expect, test } from "bun:test";
import { budget, node, podTemplate } from "../../src/sandbox/manifests.js";
import { eventually, ROOT } from "../support/basics.js";
import { blocks, Terminal } from "../support/manual.js";
import { deployFleet, expectRefusal, until } from "./fleet.js";
import { podOf } from "./operator.js";
import { controlPlanes } from "./planes.js";

const KARPENTER = "karpenter.sh/do-not-disrupt";
const AUTOSCALER = "cluster-autoscaler.kubernetes.io/safe-to-evict";
const OWN = "xpdb.form3.tech/autoscaler-hints";
const BOTH = { [KARPENTER]: "true", [AUTOSCALER]: "false" };
const SPEC = { maxUnavailable: 1, autoscalerHints: true };

// A drain in another file leaves the node of these pods cordoned.
beforeAll(async () => {
  for (const plane of (await controlPlanes()).planes)
    await plane.kubectl(["delete", "node", "node-1", "--ignore-not-found"]);
});

/** The annotations of each pod, less the guard's note of which are its own. */
async function marksIn(cluster) {
  return (await cluster.list("Pod")).map(({ metadata }) => {
    const { "xpdb.form3.tech/autoscaler-hints": _, ...others } = metadata.annotations ?? {};
    return others;
  });
}
const untilMarks = (cluster, marks, ms) =>
  eventually(async () => expect(await marksIn(cluster)).toEqual(marks), ms, 250);

test("pods are marked after 30 s without room, and cleared when it returns, except for others' marks and awaited pods", async () => {
  await using fleet = await deployFleet({ spec: SPEC, each: { a: { replicas: 2 } } });
  const { a, b, c } = fleet;
  const theirs = [{ [AUTOSCALER]: "true" }, { [KARPENTER]: "true" }];
  await a.annotate("db-0", theirs[0]);
  await a.annotate("db-1", theirs[1]);
  await c.fail("db-0");
  await until(b, "db-0", { reason: "NoRoom" });
  // One client waits for both, and its wait names only one.
  for (const pod of ["db-0", "db-1"]) expectRefusal(await b.evict(pod), "NoRoom");
  await Bun.sleep(25_000);
  expect(await marksIn(a)).toEqual([...theirs, {}]);

  await untilMarks(a, [{ ...BOTH, ...theirs[0] }, BOTH, BOTH], 20_000);
  await untilMarks(c, [{}, BOTH, BOTH]);
  await untilMarks(b, [{}, {}, BOTH]);
  await a.annotate("db-2", { [KARPENTER]: "2h" });
  const versions = async () => (await a.list("Pod")).map(({ metadata }) => metadata.resourceVersion);
  const before = await versions();
  await a.guard.stop();
  await a.guard.start();
  await Bun.sleep(4_000);
  expect(await versions()).toEqual(before);

  await c.ready();
  await untilMarks(a, [...theirs, { [KARPENTER]: "2h" }], 10_000);
  await untilMarks(b, [{}, {}, {}], 10_000);
  expect(JSON.stringify(await a.list("Pod"))).not.toContain('"xpdb.form3.tech/autoscaler-hints"');
  expect(await b.guard.metric("xpdb_autoscaler_hints_total", `"${fleet.namespace}"`)).toBe(2);
  expect(await a.list("PodDisruptionBudget")).toEqual([]);
});

test("marks go with the option, with the budget even while no guard runs, and under Warn", async () => {
  await using fleet = await deployFleet({ spec: { ...SPEC, maxUnavailable: 0 } });
  const { a, b, c, clusters } = fleet;
  for (const cluster of clusters) await untilMarks(cluster, [BOTH, BOTH, BOTH], 45_000);
  await a.setBudget("db", { autoscalerHints: false });
  await c.setBudget("db", { enforcement: "Warn" });
  await b.guard.stop();
  await b.remove("XPodDisruptionBudget", "db");
  await b.guard.start();
  for (const cluster of clusters) await untilMarks(cluster, [{}, {}, {}], 10_000);
});

test("no pod is marked on a node that is leaving, nor a DaemonSet's, and the manual's steps remove the marks", async () => {
  await using fleet = await deployFleet({ spec: null });
  const { a, namespace } = fleet;
  const taint = (key) => ({ spec: { taints: [{ key, effect: "NoSchedule" }] } });
  const nodes = {
    autoscaled: taint("ToBeDeletedByClusterAutoscaler"),
    cordoned: { spec: { unschedulable: true } },
    dedicated: taint("dedicated"),
    deleted: { metadata: { finalizers: ["tests.invalid/keep"] } },
    disrupted: taint("karpenter.sh/disrupted"),
    staying: {},
  };
  const nodeOf = (name) => `${namespace}-${name}`;
  await using cleanup = new AsyncDisposableStack();
  for (const [name, patch] of Object.entries(nodes)) {
    await a.create(node(nodeOf(name)));
    await a.patch("Node", nodeOf(name), patch);
    await a.create({ ...podOf(name, { app: "db" }), spec: podTemplate({}, nodeOf(name)).spec });
    cleanup.defer(() =>
      name === "deleted"
        ? a.patch("Node", nodeOf(name), { metadata: { finalizers: null } })
        : a.remove("Node", nodeOf(name)),
    );
  }
  await a.remove("Node", nodeOf("deleted"));
  const template = podTemplate({ app: "db", role: "agent" }, nodeOf("staying"));
  template.spec.tolerations = [{ operator: "Exists" }];
  const spec = { selector: { matchLabels: { role: "agent" } }, template };
  await a.create({ apiVersion: "apps/v1", kind: "DaemonSet", metadata: { name: "agent" }, spec });
  await a.ready("db", 7);
  await a.create(budget("db", { ...SPEC, maxUnavailable: 0 }));
  const untilMarked = (names, ms) =>
    eventually(async () => {
      const marked = (await a.list("Pod")).filter(({ metadata }) => metadata.annotations?.[KARPENTER] === "true");
      expect(marked.map(({ metadata }) => metadata.name)).toEqual(names);
    }, ms);
  await untilMarked(["dedicated", "staying"], 50_000);
  await Bun.sleep(3_000);
  await untilMarked(["dedicated", "staying"], 0);
  await a.patch("Node", nodeOf("dedicated"), nodes.disrupted);
  await untilMarked(["staying"], 10_000);

  await a.guard.stop();
  const env = { KUBECONFIG: a.plane.kubeconfig, PATH: `${ROOT}/dist:${process.env.PATH}` };
  for (const page of ["emergency", "uninstall"]) {
    // Someone has made one of the two hints their own.
    await a.annotate("staying", { [KARPENTER]: "true", [AUTOSCALER]: "true", [OWN]: Object.keys(BOTH).join() });
    const [line] = blocks(`docs/src/tasks/${page}.md`, "sh").flatMap(({ text }) => text.match(/^x-pdb unmark$/m) ?? []);
    expect(await new Terminal({ env }).type(line)).toBe("Removed the hints from 1 pod in a.\n");
    expect((await a.get("Pod", "staying")).metadata.annotations).toEqual({ [AUTOSCALER]: "true" });
  }
});
