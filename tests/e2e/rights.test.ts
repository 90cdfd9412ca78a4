// What the guard's account can do with the chart's roles and policy, and what a team can.
import { expect, test } from "bun:test";
import { dump } from "js-yaml";
import { ALLOW_DISRUPTION, HINTS, OWN_HINTS, PENDING_DISRUPTION } from "../../src/core/model/pod.js";
import { WAKE_ANNOTATION } from "../../src/core/queue/waker.js";
import { budget, podTemplate } from "../../src/sandbox/manifests.js";
import { eventually } from "../support/basics.js";
import { output } from "../support/processes.js";
import { guardRulesIn, renderChart } from "./chart.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";
import { controlPlanes } from "./planes.js";

/** Applies the chart's roles and its policy alone, as a release called `name` in the namespace `name`. */
async function applyRights(name, values = {}) {
  const [plane] = (await controlPlanes()).planes;
  const client = plane.in(name);
  await client.createNamespace();
  const objects = (await renderChart(values, name, name)).filter(({ kind }) => /Role|AdmissionPolicy/.test(kind));
  const input = objects.map((object) => dump(object)).join("---\n");
  await output(...plane.kubectlCommand(["apply", "-f", "-"], { input }));
  return {
    ...client,
    plane,
    async [Symbol.asyncDispose]() {
      await plane.kubectl(["delete", "-f", "-"], { input });
      await client.remove("Namespace", name);
    },
  };
}

/** Makes a pod with these annotations, and returns how a dry run of each patch by the guard's account ends. */
async function podFor(cluster, name, annotations) {
  const { namespace, plane } = cluster;
  const metadata = { name, annotations, labels: { app: "db" } };
  await cluster.create({ apiVersion: "v1", kind: "Pod", spec: podTemplate({}).spec, metadata });
  const as = `--as=system:serviceaccount:${namespace}:${namespace}-x-pdb`;
  return async (patch, type = "merge") => {
    const args = [as, "-n", namespace, "patch", "pod", name, "--dry-run=server", `--type=${type}`];
    const { code, stderr } = await plane.kubectl([...args, "-p", JSON.stringify(patch)]);
    return code === 0 ? "allowed" : stderr;
  };
}

const annotating = (annotations) => ({ metadata: { annotations } });
const newImage = [{ op: "replace", path: "/spec/containers/0/image", value: "other" }];
const [KARPENTER, AUTOSCALER] = Object.keys(HINTS);

test("the guard's account can change its own annotations, and nothing else of a pod", async () => {
  await using cluster = await applyRights("rights");
  const plain = await podFor(cluster, "plain");
  await eventually(async () => expect(await plain(newImage, "json")).toContain("may not change a pod's spec"));
  const ownersHints = await podFor(cluster, "theirs", { ...HINTS, "pre-activity.xpdb.form3.tech/flush": "" });
  const ourHints = await podFor(cluster, "ours", { ...HINTS, [OWN_HINTS]: KARPENTER, [WAKE_ANNOTATION]: "1" });
  const owner = { apiVersion: "v1", kind: "ConfigMap", name: "absent", uid: crypto.randomUUID() };

  for (const [patchPod, patch, outcome] of [
    [plain, annotating({ [WAKE_ANNOTATION]: "1" }), "allowed"],
    [plain, annotating({ [PENDING_DISRUPTION]: "true" }), "allowed"],
    [plain, annotating({ ...HINTS, [OWN_HINTS]: Object.keys(HINTS).join() }), "allowed"],
    [ourHints, annotating({ [WAKE_ANNOTATION]: "2" }), "allowed"],
    [ourHints, annotating({ [KARPENTER]: null, [OWN_HINTS]: null }), "allowed"],
    [plain, { spec: { activeDeadlineSeconds: 1 } }, "a pod's spec"],
    [plain, { spec: { activeDeadlineSeconds: 1 }, ...annotating({ [WAKE_ANNOTATION]: "1" }) }, "a pod's spec"],
    [plain, { metadata: { labels: { app: "other" } } }, "metadata but annotations"],
    [plain, { metadata: { labels: null } }, "metadata but annotations"],
    [plain, { metadata: { ownerReferences: [owner] } }, "metadata but annotations"],
    [plain, { metadata: { finalizers: ["example.com/hold"] } }, "metadata but annotations"],
    [plain, { metadata: { generateName: "other-" } }, "metadata but annotations"],
    [plain, annotating({ [ALLOW_DISRUPTION]: "now" }), "annotations that are its own"],
    [plain, annotating({ "controller.kubernetes.io/pod-deletion-cost": "-1" }), "annotations that are its own"],
    [ownersHints, annotating({ "pre-activity.xpdb.form3.tech/flush": null }), "annotations that are its own"],
    [ownersHints, annotating(null), "annotations that are its own"],
    [plain, annotating({ [AUTOSCALER]: "true" }), "hint for autoscalers that is not its own"],
    [ownersHints, annotating({ [KARPENTER]: null }), "hint for autoscalers that is not its own"],
    [ourHints, annotating({ [AUTOSCALER]: null }), "hint for autoscalers that is not its own"],
    [ownersHints, annotating({ [OWN_HINTS]: KARPENTER }), "only the hints that it adds"],
  ])
    expect(await patchPod(patch), JSON.stringify(patch)).toContain(outcome);

  const relabelled = await cluster.patch("Pod", "plain", { metadata: { labels: { by: "an-admin" } } });
  expect(relabelled.metadata.labels.by).toBe("an-admin");
});

test("without the policy, the account can change a pod's image", async () => {
  await using cluster = await applyRights("unlimited", { admissionPolicy: { enabled: false } });
  const patchPod = await podFor(cluster, "plain");
  await eventually(async () => expect(await patchPod(newImage, "json")).toBe("allowed"));
});

test("view reads a namespace's budgets, and edit and admin write them, but not their status", async () => {
  await using cluster = await applyRights("teams");
  const { kubectl } = cluster.plane;
  for (const role of ["view", "edit", "admin"])
    await kubectl(["-n", "teams", "create", "rolebinding", role, `--clusterrole=${role}`, `--user=${role}`]);
  await cluster.create(budget("db", { maxUnavailable: 1 }));
  const mayDo = async (user) => {
    const patch = ["patch", "xpdb", "db", "--type=merge", "-p", "{}"];
    const tries = [["get", "xpdb"], patch, [...patch, "--subresource=status"], ["get", "xpdb", "-n", "default"]];
    const results = await Promise.all(tries.map((args) => kubectl([`--as=${user}`, "-n", "teams", ...args])));
    return results.map(({ code }) => code === 0);
  };
  await eventually(async () => expect(await mayDo("admin")).toEqual([true, true, false, false]));
  expect(await mayDo("edit")).toEqual([true, true, false, false]);
  expect(await mayDo("view")).toEqual([true, false, false, false]);
});

test("with rbac.patchPods off, the guard has no such verb, tries none, and still judges", async () => {
  const chart = await renderChart({ rbac: { patchPods: false } });
  const rules = guardRulesIn(chart);
  const onPods = rules.cluster.filter(({ resources }) => resources.includes("pods"));
  expect(onPods.flatMap(({ verbs }) => verbs)).toEqual(["get", "list", "watch"]);
  const { args } = chart.find(({ kind }) => kind === "Deployment").spec.template.spec.containers[0];
  await using fleet = await deployFleet({ each: { a: { rules, args: args.filter((flag) => /annotate/.test(flag)) } } });
  const { a, b } = fleet;
  await a.annotate("db-0", { "pre-activity.xpdb.form3.tech/flush": "" });
  await until(a, "db-0", { reason: "PreActivity" });
  expectRefusal(await a.evict("db-0"), "PreActivity", "could not be marked", "--annotate-pods=false");
  expect(await a.evict("db-1")).toMatchObject(ALLOWED);
  await until(b, "db-1", { reason: "NoRoom" });
  expect(a.guard.process.stderr).not.toMatch(/cannot patch|missing permission/);
});
