// Random situations, each of which can be built any number of times under a label of its own.
import { READY } from "../../src/sandbox/controllers.js";
import { eventually, range } from "../support/basics.js";
import { createOwner, ownedBy, podOf } from "./operator.js";
import { daemonSet, job, workload } from "./workloads.js";

export const NODES = 3;
const STATUSES = {
  Ready: READY,
  NotReady: { phase: "Running", conditions: [{ type: "Ready", status: "False" }] },
  Pending: { phase: "Pending" },
  Failed: { phase: "Failed" },
};

async function podsOf(cluster, app, count, more = "") {
  const names = await eventually(async () => {
    const pods = await cluster.list("Pod", `?labelSelector=app%3D${app}${more}`);
    return pods.length === count && pods.map(({ metadata }) => metadata.name);
  }, 60_000);
  return names.sort();
}

async function createPods(cluster, app, count, owner, prefix = app) {
  const names = range(count).map((index) => `${prefix}-${index}`);
  for (const name of names) await cluster.create(podOf(name, { app }, owner));
  return names;
}

const builtIn = (kind, spec) => async (cluster, app, size) => {
  await cluster.create(workload(kind, app, { replicas: size, ...spec }));
  return await podsOf(cluster, app, size);
};
const parallelSet = builtIn("StatefulSet", { podManagementPolicy: "Parallel" });
const custom = (kind, change) => async (cluster, app, size) =>
  await createPods(cluster, app, size, await createOwner(cluster, kind, app, size + change));

/** Each makes `size` pods, and returns their names. `difference` is the row of the manual that may then apply. */
export const SHAPES = {
  Deployment: { build: builtIn("Deployment") },
  ReplicaSet: { build: builtIn("ReplicaSet") },
  StatefulSet: { build: parallelSet },
  "a custom resource with a scale": { build: custom("Quorum", 0) },
  "a ReplicationController that its pods call /v1": {
    async build(cluster, app, size) {
      const names = await builtIn("ReplicationController")(cluster, app, size);
      const ownerReferences = ownedBy({ ...(await cluster.get("ReplicationController", app)), apiVersion: "/v1" });
      for (const name of names) await cluster.patch("Pod", name, { metadata: { ownerReferences } });
      return names;
    },
  },
  "two owners": {
    async build(cluster, app, size) {
      const first = await parallelSet(cluster, app, size - 1);
      return [
        ...first,
        ...(await createPods(cluster, app, 1, await createOwner(cluster, "Quorum", app, 1), `${app}-more`)),
      ];
    },
  },
  "a pod is missing": {
    build: custom("Quorum", 1),
    difference: ({ spec }) => typeof spec.minAvailable === "number" && "A pod is missing or finished",
  },
  "a pod has failed": {
    async build(cluster, app, size) {
      const [failed, ...others] = await createPods(
        cluster,
        app,
        size + 1,
        await createOwner(cluster, "Quorum", app, size),
      );
      await cluster.setStatus("Pod", failed, STATUSES.Failed);
      return others;
    },
    difference: ({ spec }) => typeof spec.minAvailable === "number" && "A pod is missing or finished",
  },
  "an owner has no pods": {
    async build(cluster, app, size) {
      // No such class exists, so the API server refuses each of its pods.
      const empty = workload("ReplicaSet", `${app}-empty`, { replicas: 1 }, { app, empty: "yes" });
      empty.spec.template.spec.priorityClassName = "none";
      await cluster.create(empty);
      return await parallelSet(cluster, app, size);
    },
    difference: () => "An owner has no pods",
  },
  "a scale-down": { build: custom("Quorum", -1), difference: () => "An owner has more pods than its scale" },
  "bare pods": {
    build: (cluster, app, size) => createPods(cluster, app, size),
    difference: () => "Pods have no owner",
  },
  "a custom resource with no scale": { build: custom("Podset", 0), difference: () => "An owner has no scale" },
  DaemonSet: {
    size: NODES,
    async build(cluster, app, size) {
      await cluster.create(daemonSet(app, cluster));
      return await podsOf(cluster, app, size);
    },
    difference: () => "An owner has no scale",
  },
  Job: {
    async build(cluster, app, size) {
      await cluster.create(job(app, size));
      return await podsOf(cluster, app, size);
    },
    difference: () => "An owner has no scale",
  },
  "a Job beside a StatefulSet": {
    async build(cluster, app, size) {
      const names = await parallelSet(cluster, app, size);
      await cluster.create(job(`${app}-job`, 1, { app }));
      await cluster.setStatus("Pod", (await podsOf(cluster, app, 1, ",job-name"))[0], READY);
      return names;
    },
    difference: () => "A Job runs beside other pods",
  },
  "pods that name a Deployment": {
    async build(cluster, app, size) {
      const owner = await cluster.create(workload("Deployment", app, { replicas: 1 }, { app: `${app}-manager` }));
      return await createPods(cluster, app, size, owner);
    },
    difference: () => "A scale does not count the pods",
  },
};

export function drawSituation(random, shape) {
  const size = SHAPES[shape].size ?? random.int(2, 4);
  const states = range(size).map(() => random.pick(["Ready", "Ready", "Ready", "Ready", "NotReady", "Pending"]));
  const limit = random.pick([random.int(0, size), random.int(1, 2), `${random.pick([0, 25, 34, 50, 51, 100])}%`]);
  const spec = {
    [random.pick(["minAvailable", "maxUnavailable"])]: limit,
    unhealthyPodEvictionPolicy: random.pick(["IfHealthyBudget", "IfHealthyBudget", "AlwaysAllow"]),
  };
  // A native budget learns late of a Ready pod that went, so the others are asked for first.
  return { shape, spec, states: states.sort() };
}

/** Returns the names of the pods, in the order of their states. */
export async function build(cluster, app, { shape, states }) {
  const names = await SHAPES[shape].build(cluster, app, states.length);
  for (const [index, name] of names.entries()) await cluster.setStatus("Pod", name, STATUSES[states[index]]);
  return names;
}
