// A workload as the API server sends it, and the part of it that the core keeps.

import type { Daemon, Owner, OwnerKind } from "../../core/model/owner.js";
import {
  digestOfText,
  type Expression,
  type Labels,
  type Selector,
  salvageSelector,
} from "../../core/model/selector.js";
import { controllerOf, type Metadata } from "./pod.js";

export interface OwnerObject {
  readonly metadata: Metadata;
  readonly spec?: {
    readonly replicas?: number;
    readonly ordinals?: { readonly start?: number };
    readonly strategy?: { readonly type?: string };
    readonly updateStrategy?: { readonly type?: string };
    readonly parallelism?: number;
    readonly completions?: number;
    readonly suspend?: boolean;
    readonly template?: { readonly metadata?: { readonly labels?: Labels }; readonly spec?: Record<string, unknown> };
  };
  readonly status?: {
    readonly observedGeneration?: number;
    readonly desiredNumberScheduled?: number;
    readonly numberMisscheduled?: number;
    readonly succeeded?: number;
    readonly conditions?: readonly { readonly type: string; readonly status: string }[];
    readonly selector?: string;
  };
}

/** An owner that orphans its pods leaves them running, so it stands for them until they are free of it. */
export function takesPodsWithIt({ deletionTimestamp, finalizers }: Metadata): boolean {
  return Boolean(deletionTimestamp) && !finalizers?.includes("orphan");
}

const JOB_ENDINGS = ["FailureTarget", "Failed", "SuccessCriteriaMet", "Complete"];

export function isJobStopped({ spec, status }: OwnerObject): boolean {
  const hasEnded = status?.conditions?.some(
    ({ type, status: holds }) => JOB_ENDINGS.includes(type) && holds === "True",
  );
  return spec?.suspend === true || hasEnded === true;
}

export function podsThatJobNeeds(job: OwnerObject): number {
  const { parallelism = 1, completions = parallelism } = job.spec ?? {};
  return isJobStopped(job) ? 0 : Math.min(parallelism, completions - (job.status?.succeeded ?? 0));
}

function revisionOf({ annotations, creationTimestamp }: Metadata): number {
  const written = annotations?.["deployment.kubernetes.io/revision"] ?? annotations?.["rollout.argoproj.io/revision"];
  return (Number(written) || 0) * 2 ** 32 + (Date.parse(creationTimestamp ?? "") || 0) / 1_000;
}

function daemonOf({ metadata, spec, status }: OwnerObject): Daemon {
  const { nodeName, nodeSelector, affinity, tolerations } = spec?.template?.spec ?? {};
  const placement = digestOfText(JSON.stringify([nodeName, nodeSelector, affinity, tolerations]));
  const isCurrent = status?.observedGeneration === metadata.generation;
  return { placement: isCurrent ? placement : undefined, misscheduled: status?.numberMisscheduled ?? 0 };
}

export function trimOwner(kind: OwnerKind, object: OwnerObject): Owner {
  const { metadata, spec, status } = object;
  const scale = kind === "DaemonSet" ? (status?.desiredNumberScheduled ?? 0) : (spec?.replicas ?? 1);
  return {
    apiVersion: kind === "ReplicationController" ? "v1" : "apps/v1",
    kind,
    namespace: metadata.namespace ?? "",
    name: metadata.name,
    uid: metadata.uid,
    scale,
    deleting: takesPodsWithIt(metadata),
    labels: scale > 0 || kind !== "ReplicaSet" ? (spec?.template?.metadata?.labels ?? {}) : undefined,
    controller: kind === "ReplicaSet" ? controllerOf(metadata) : undefined,
    recreates: (spec?.strategy ?? spec?.updateStrategy)?.type === "Recreate",
    firstOrdinal: spec?.ordinals?.start,
    revision: kind === "ReplicaSet" ? revisionOf(metadata) : undefined,
    daemon: kind === "DaemonSet" ? daemonOf(object) : undefined,
  };
}

/** Reads a selector in the text form that a scale's status has. Undefined if it is not one. */
export function selectorFromText(text: string): Selector | undefined {
  const terms = (text.match(/(?:[^,(]|\([^)]*\))+/g) ?? []).map((term): Expression => {
    const [, not, key = "", operator, values = ""] =
      /^\s*(!?)\s*([^\s!=(]+)\s*(?:(!=|==?|in\b|notin\b)\s*\(?([^()]*)\)?)?\s*$/.exec(term) ?? [];
    if (!operator) return { key, operator: not ? "DoesNotExist" : "Exists" };
    const isNegated = operator === "!=" || operator === "notin";
    return { key, operator: isNegated ? "NotIn" : "In", values: values.split(",").map((value) => value.trim()) };
  });
  const { selector, fault } = salvageSelector({ matchExpressions: terms });
  return fault || terms.length === 0 ? undefined : selector;
}
