// The workloads that stand beside the budgets in the files.
import * as v from "valibot";
import { OWNER_KINDS } from "../../core/model/owner.js";
import { ALLOW_DISRUPTION } from "../../core/model/pod.js";
import type { Labels } from "../../core/model/selector.js";
import { API_GROUP, instanceLabels } from "../shared/cloudnative-pg.js";
import { withoutNulls } from "./crd-rules.js";
import type { Manifest } from "./manifests.js";
import { clipped } from "./problem.js";

const strings = v.optional(v.record(v.string(), v.unknown()), {});
const podMetadata = v.optional(v.object({ labels: strings, annotations: strings }), {});
const strategy = v.optional(v.object({ type: v.optional(v.string()) }));
const workloadSchema = v.object({
  kind: v.string(),
  metadata: v.object({ name: v.string(), namespace: v.optional(v.string(), "") }),
  spec: v.object({
    replicas: v.fallback(v.number(), 1),
    template: v.object({ metadata: podMetadata }),
    strategy,
    updateStrategy: strategy,
  }),
});
const podSchema = v.object({ kind: v.literal("Pod"), metadata: podMetadata });
const postgresSchema = v.object({
  apiVersion: v.pipe(v.string(), v.startsWith(`${API_GROUP}/`)),
  kind: v.literal("Cluster"),
  metadata: workloadSchema.entries.metadata,
  spec: v.optional(v.object({ inheritedMetadata: podMetadata }), {}),
});

export interface Workload {
  readonly kind: string;
  readonly name: string;
  /** Empty if the file leaves it to whoever applies it. */
  readonly namespace: string;
  readonly scale: number;
  readonly labels: Labels;
  readonly recreates: boolean;
  readonly isOverridden: boolean;
}

/** The instances of a CloudNativePG Cluster. Undefined for any other object. */
export function postgresOf({ object }: Manifest): Pick<Workload, "namespace" | "labels"> | undefined {
  const parsed = object.kind === "Cluster" ? v.safeParse(postgresSchema, withoutNulls(object)) : undefined;
  if (!parsed?.success) return undefined;
  const { metadata, spec } = parsed.output;
  const labels = { ...(spec.inheritedMetadata.labels as Labels), ...instanceLabels(metadata.name) };
  return { namespace: metadata.namespace, labels };
}

/** Undefined for an object that has no pod template. */
export function workloadOf({ object }: Manifest): Workload | undefined {
  const given = withoutNulls(object) as Manifest["object"];
  const parsed = v.safeParse(workloadSchema, v.is(podSchema, given) ? { ...given, spec: { template: given } } : given);
  if (!parsed.success) return undefined;
  const { kind, metadata, spec } = parsed.output;
  const { labels, annotations } = spec.template.metadata;
  return {
    kind: clipped(kind),
    name: clipped(metadata.name),
    namespace: clipped(metadata.namespace),
    scale: spec.replicas,
    labels: labels as Labels,
    recreates:
      OWNER_KINDS.some((known) => known === kind) && (spec.strategy ?? spec.updateStrategy)?.type === "Recreate",
    isOverridden: String(annotations[ALLOW_DISRUPTION] ?? "").trim() !== "",
  };
}

/** A custom resource may make pods whose labels no file shows. */
export function mayMakeOtherPods({ object: { apiVersion, kind } }: Manifest): boolean {
  const [group = "", version] = String(apiVersion).split("/");
  const isInert = !version || !group.includes(".") || /(\.k8s\.io|^x-pdb\.form3\.tech|^cert-manager\.io)$/.test(group);
  return kind === "CronJob" || !(isInert || /(Monitor|Rule)$/.test(String(kind)));
}
