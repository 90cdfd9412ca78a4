import { quoted } from "../../core/model/text.js";
import { RefusalError } from "../../core/model/verdict.js";
import type { Metadata } from "../objects/pod.js";

export interface Resource {
  readonly apiVersion: string;
  readonly plural: string;
}

/**
 * One of the client library's object types, as the API server sends it: with a name and a UID. We do not run its
 * deserializer, so a field that it types as a Date holds a string.
 */
export type Stored<T> = Omit<T, "metadata"> & { readonly metadata: Metadata };

export const RESOURCES = {
  Pod: { apiVersion: "v1", plural: "pods" },
  Namespace: { apiVersion: "v1", plural: "namespaces" },
  Event: { apiVersion: "v1", plural: "events" },
  Secret: { apiVersion: "v1", plural: "secrets" },
  Node: { apiVersion: "v1", plural: "nodes" },
  ReplicationController: { apiVersion: "v1", plural: "replicationcontrollers" },
  Deployment: { apiVersion: "apps/v1", plural: "deployments" },
  ReplicaSet: { apiVersion: "apps/v1", plural: "replicasets" },
  StatefulSet: { apiVersion: "apps/v1", plural: "statefulsets" },
  DaemonSet: { apiVersion: "apps/v1", plural: "daemonsets" },
  Job: { apiVersion: "batch/v1", plural: "jobs" },
  PodDisruptionBudget: { apiVersion: "policy/v1", plural: "poddisruptionbudgets" },
  Lease: { apiVersion: "coordination.k8s.io/v1", plural: "leases" },
  XPodDisruptionBudget: { apiVersion: "x-pdb.form3.tech/v1alpha1", plural: "xpoddisruptionbudgets" },
  CustomResourceDefinition: { apiVersion: "apiextensions.k8s.io/v1", plural: "customresourcedefinitions" },
  ValidatingWebhookConfiguration: {
    apiVersion: "admissionregistration.k8s.io/v1",
    plural: "validatingwebhookconfigurations",
  },
} as const satisfies Record<string, Resource>;

function segment(text: string): string {
  // Encoding leaves dots alone, and a URL parser would follow them out of the resource.
  if (/^\.{0,2}$/.test(text)) throw new RefusalError("InvalidRequest", `${quoted(text)} cannot name an object`);
  return encodeURIComponent(text.toWellFormed());
}

export function groupOf({ apiVersion }: Resource): string {
  return apiVersion.includes("/") ? (apiVersion.split("/")[0] ?? "") : "";
}

export function versionPath(apiVersion: string): string {
  const parts = apiVersion.split("/");
  if (parts.length > 2) throw new RefusalError("InvalidRequest", `${quoted(apiVersion)} is not an API version`);
  return `/${parts.length === 1 ? "api" : "apis"}/${parts.map(segment).join("/")}`;
}

/** Without a namespace: across all of them, or of a kind that is in none. */
export function pathOf({ apiVersion, plural }: Resource, namespace?: string, ...names: string[]): string {
  const scope = namespace === undefined ? [] : ["namespaces", namespace];
  return [versionPath(apiVersion), ...[...scope, plural, ...names].map(segment)].join("/");
}

export function withQuery(path: string, query: Readonly<Record<string, string | undefined>>): string {
  const pairs = Object.entries(query).filter((pair): pair is [string, string] => Boolean(pair[1]));
  return pairs.length > 0 ? `${path}?${new URLSearchParams(pairs)}` : path;
}
