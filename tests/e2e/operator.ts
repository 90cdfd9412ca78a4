import { budget, podTemplate } from "../../src/sandbox/manifests.js";
import { eventually, range } from "../support/basics.js";
import { deployFleet } from "./fleet.js";
import { controlPlanes } from "./planes.js";

const GROUP = "tests.invalid";
const SCHEMA = { openAPIV3Schema: { type: "object", "x-kubernetes-preserve-unknown-fields": true } };
const SCALE = {
  scale: {
    specReplicasPath: ".spec.replicas",
    statusReplicasPath: ".status.replicas",
    labelSelectorPath: ".status.selector",
  },
};
const defined = new Map();

export const versionOf = (name, hasScale, fields) => ({
  ...{ name, served: true, storage: true, schema: SCHEMA, subresources: hasScale ? SCALE : {} },
  ...fields,
});
export const definitionName = (kind) => `${kind.toLowerCase()}s.${GROUP}`;

/** Defines a custom kind in every control plane, once. All but "Podset" have a scale. */
export function define(kind) {
  const create = (plane) =>
    plane.in("default").create({
      apiVersion: "apiextensions.k8s.io/v1",
      kind: "CustomResourceDefinition",
      metadata: { name: definitionName(kind) },
      spec: {
        group: GROUP,
        scope: "Namespaced",
        names: { kind, plural: `${kind.toLowerCase()}s` },
        versions: [versionOf("v1", kind !== "Podset")],
      },
    });
  if (!defined.has(kind))
    defined.set(
      kind,
      controlPlanes().then(({ planes }) => Promise.all(planes.map(create))),
    );
  return defined.get(kind);
}

export async function createOwner(cluster, kind, name, replicas) {
  await define(kind);
  return await eventually(() =>
    cluster.create({ apiVersion: `${GROUP}/v1`, kind, metadata: { name }, spec: { replicas } }),
  );
}

/** A guard sees every namespace, and so also keeps records for those of other tests. */
export async function recordsOf({ home, namespace }, kinds = "owner") {
  const leases = await home.list("Lease", `?labelSelector=xpdb.form3.tech/record in (${kinds})`);
  return leases.filter(({ metadata }) => metadata.name.endsWith(`-${namespace}`));
}

export const ownedBy = ({ apiVersion, kind, metadata: { name, uid } }) => [
  { apiVersion, kind, name, uid, controller: true },
];

export function podOf(name, labels, owner) {
  return {
    apiVersion: "v1",
    kind: "Pod",
    ...podTemplate({}),
    metadata: { name, labels, ownerReferences: owner && ownedBy(owner) },
  };
}

/**
 * The garbage collector looks for new kinds every 30 s. If a version is retired before it has found the owner of a
 * pod, it deletes that pod at a time of its own, so a test that retires one must wait for this first.
 */
export async function untilCollectorKnows(kind) {
  await define(kind);
  const cluster = (await controlPlanes()).planes[0].in("default");
  const isCollected = async () => {
    const name = crypto.randomUUID();
    const ownerReferences = ownedBy({ apiVersion: `${GROUP}/v1`, kind, metadata: { name, uid: name } });
    await cluster.create({ apiVersion: "v1", kind: "ConfigMap", metadata: { name, ownerReferences } });
    await Bun.sleep(500);
    return !(await cluster.get("ConfigMap", name));
  };
  await eventually(isCollected, 90_000);
}

/** Gives the clusters the budget "db", and waits until each status counts `healthy` pods. */
export async function addBudget(clusters, spec, healthy) {
  for (const cluster of clusters) await cluster.create(budget("db", spec));
  for (const cluster of clusters) await eventually(async () => (await cluster.status()).currentHealthy === healthy);
}

/** A fleet in which a custom resource owns three Ready pods in each cluster. No operator runs: the test is one. */
export async function deployOperator({
  kind,
  spec = { maxUnavailable: 1, pacing: "Parallel" },
  labelsOf,
  budgetIn = "abc",
  healthy = 9,
  ...options
}) {
  await using cleanup = new AsyncDisposableStack();
  const fleet = cleanup.use(await deployFleet({ spec: null, ...options }));
  for (const cluster of fleet.clusters) {
    cluster.owner = await createOwner(cluster, kind, "db", 3);
    for (const index of range(3))
      await cluster.create(podOf(`db-${index}`, { app: "db", ...labelsOf?.(index) }, cluster.owner));
    await cluster.ready();
  }
  await addBudget(
    fleet.clusters.filter(({ name }) => budgetIn.includes(name)),
    spec,
    healthy,
  );
  cleanup.move();
  return fleet;
}
