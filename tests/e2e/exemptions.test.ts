import { expect, test } from "bun:test";
import { answerOf } from "../../src/kube/reads/eviction.js";
import { READY } from "../../src/sandbox/controllers.js";
import { budget, podTemplate } from "../../src/sandbox/manifests.js";
import { eventually } from "../support/basics.js";
import { renderChart } from "./chart.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";
import { podOf } from "./operator.js";

test("by default the chart's hook for restarts in place sees only those, and the pod is down until it is back", async () => {
  await using fleet = await deployFleet({ spec: { maxUnavailable: 1, pacing: "Parallel" } });
  const { a, b, namespace } = fleet;
  const chart = (await renderChart()).find(({ webhooks }) => webhooks);
  const { name, rules, matchConditions } = chart.webhooks.find((hook) => hook.name.startsWith("restart."));
  const { webhooks } = await a.get("ValidatingWebhookConfiguration", namespace);
  await a.patch("ValidatingWebhookConfiguration", namespace, {
    webhooks: [...webhooks, { ...webhooks[0], name, rules, matchConditions }],
  });
  const limits = { cpu: "1", memory: "1Gi" };
  const resizePolicy = [{ resourceName: "memory", restartPolicy: "RestartContainer" }];
  const main = { name: "main", image: "example/db", resources: { limits, requests: limits }, resizePolicy };
  const status = { allocatable: { cpu: "8", memory: "8Gi" } };
  await a.create({ apiVersion: "v1", kind: "Node", metadata: { name: `node-of-${namespace}` }, status });
  await a.create({ ...podOf("sized", { app: "db" }), spec: { nodeName: `node-of-${namespace}`, containers: [main] } });
  await a.setStatus("Pod", "sized", {
    ...READY,
    containerStatuses: [{ name: "main", image: main.image, resources: main.resources }],
  });
  const update = (pod, container, ...path) =>
    a
      .call("PATCH", a.path("Pod", pod, ...path) + (container.dryRun ?? ""), {
        spec: { containers: [{ ...container, dryRun: undefined }] },
      })
      .then(() => ({ status: 200 }), answerOf);
  const setImage = async (pod, image, dryRun) =>
    update(pod, { ...(await a.get("Pod", pod)).spec.containers[0], image, dryRun });
  const resize = (more) =>
    update(
      "sized",
      { ...main, resources: { limits: { ...limits, ...more }, requests: { ...limits, ...more } } },
      "resize",
    );
  const reviews = () => a.guard.log().filter(({ action }) => action === "restart");
  await eventually(async () => (await setImage("db-0", "example/db:2", "?dryRun=All")) && reviews().length > 0);

  expect(await setImage("db-0", "example/db:2")).toEqual({ status: 200 });
  expectRefusal(await setImage("db-1", "example/db:2"), "NoRoom", "db-0 in a is Restarting");
  // Older versions of Kubernetes cannot resize a pod.
  const canResize = (await a.call("GET", "/api/v1")).resources.some((resource) => resource.name === "pods/resize");
  if (canResize) expectRefusal(await resize({ memory: "2Gi" }), "NoRoom");
  await Bun.sleep(100);
  const before = reviews().length;
  if (canResize) expect(await resize({ cpu: "2" })).toEqual({ status: 200 });
  await a.annotate("db-1", { note: "no restart" });
  expectRefusal(await b.evict("db-0", true), "NoRoom", "db-0 in a is Restarting");
  expect(reviews()).toHaveLength(before);
  await a.setStatus("Pod", "db-0", { containerStatuses: [{ name: "main", image: "example/db:2", restartCount: 1 }] });
  await until(a, "db-1", ALLOWED);

  const lowerDeadline = (pod) =>
    a.patch("Pod", pod, { spec: { activeDeadlineSeconds: 1 } }).then(() => ({ status: 200 }), answerOf);
  await a.setBudget("db", { maxUnavailable: 0 });
  await until(a, "db-1", { reason: "NoRoom" });
  expectRefusal(await lowerDeadline("db-1"), "NoRoom");

  const shared = { limits, requests: limits };
  const spec = {
    nodeName: `node-of-${namespace}`,
    resources: shared,
    containers: [{ name: "main", image: main.image, resizePolicy }],
  };
  // Older versions of Kubernetes drop a pod's own resources.
  if (!(await a.create({ ...podOf("shared", { app: "db" }), spec })).spec.resources) return;
  await a.setStatus("Node", spec.nodeName, { declaredFeatures: ["InPlacePodLevelResourcesVerticalScaling"] });
  await a.setStatus("Pod", "shared", {
    ...READY,
    containerStatuses: [{ name: "main", image: main.image, resources: { limits } }],
  });
  const resizePod = (more) =>
    a
      .call("PATCH", a.path("Pod", "shared", "resize"), { spec: { resources: { limits: more, requests: more } } })
      .then(() => ({ status: 200 }), answerOf);
  await eventually(async () => expectRefusal(await resizePod({ memory: "2Gi" }), "NoRoom"));
  expect(await resizePod({ cpu: "2" })).toEqual({ status: 200 });
});

test("an exempt user's delete passes, is reserved and leaves an event, and nothing else of anyone's is exempt", async () => {
  await using fleet = await deployFleet({
    spec: { maxUnavailable: 0 },
    each: { a: { args: ["--exempt-deletes-by=autoscaler,admin"] }, b: { args: ["--exempt-deletes-by=autoscaler"] } },
  });
  const { a, b } = fleet;
  expectRefusal(await a.evict("db-0"), "NoRoom");
  expectRefusal(await b.deletePod("db-0"), "NoRoom");
  expect(await a.deletePod("db-0")).toEqual({ status: 200 });
  expect(await a.guard.metric("xpdb_open_reservations")).toBe(1);
  const event = {
    type: "Warning",
    message: expect.stringMatching(/^admin deleted db-0/),
    involvedObject: { name: "db" },
  };
  await eventually(async () => expect(await a.events("DisruptionExempted")).toMatchObject([event]));
});

test("a Job that is suspended or past its deadline deletes its own pods, which nobody else may", async () => {
  await using fleet = await deployFleet({ spec: null });
  const { a } = fleet;
  const template = podTemplate({ app: "job" });
  template.spec.restartPolicy = "Never";
  for (const name of ["paused", "late"])
    await a.create({ apiVersion: "batch/v1", kind: "Job", metadata: { name }, spec: { template } });
  const [pod] = await a.ready("job", 2);
  await a.create(budget("job", { maxUnavailable: 0 }));
  await until(a, pod, { reason: "NoRoom" });
  expectRefusal(await a.deletePod(pod), "NoRoom");
  await a.patch("Job", "paused", { spec: { suspend: true } });
  await a.patch("Job", "late", { spec: { activeDeadlineSeconds: 1 } });
  await eventually(async () => expect(await a.list("Pod")).toEqual([]));
});
