import { podTemplate } from "../../src/sandbox/manifests.js";
import { range } from "../support/basics.js";

export function workload(kind, name, spec, labels = { app: name }) {
  const [apiVersion, selector] =
    kind === "ReplicationController" ? ["v1", labels] : ["apps/v1", { matchLabels: labels }];
  return { apiVersion, kind, metadata: { name }, spec: { selector, template: podTemplate(labels), ...spec } };
}

export function job(name, parallelism, labels = { app: name }) {
  const template = podTemplate(labels);
  template.spec.restartPolicy = "Never";
  return { apiVersion: "batch/v1", kind: "Job", metadata: { name }, spec: { parallelism, template } };
}

/** Nodes for this namespace's DaemonSets alone. */
export async function addNodes(cluster, count) {
  const names = range(count).map((index) => `${cluster.namespace}-${index}`);
  const labels = { pool: cluster.namespace };
  for (const name of names) await cluster.create({ apiVersion: "v1", kind: "Node", metadata: { name, labels } });
  return { names, [Symbol.asyncDispose]: () => Promise.all(names.map((name) => cluster.remove("Node", name))) };
}

export function daemonSet(name, { namespace }, labels = { app: name }) {
  const { containers } = podTemplate({}).spec;
  const tolerations = [{ key: "node.kubernetes.io/not-ready", operator: "Exists" }];
  const template = { metadata: { labels }, spec: { containers, tolerations, nodeSelector: { pool: namespace } } };
  return workload("DaemonSet", name, { template }, labels);
}
