import type { V1Node } from "@kubernetes/client-node";
import type { TrimmedNode } from "../../core/cache/nodes.js";
import type { Deadline } from "../../support/time/deadline.js";
import { type Api, ApiError, hasStatus } from "../client/api.js";
import { type Page, readPages } from "../client/list.js";
import { pathOf, RESOURCES, type Stored } from "../client/resources.js";

/** The node controller sets the first. Whoever has fenced a node sets the second. */
const TAINTS = ["node.kubernetes.io/unreachable", "node.kubernetes.io/out-of-service"];

/** Kubernetes, Karpenter, the Cluster Autoscaler or a cloud sets one of these once a node's pods are to go. */
const REMOVAL_TAINTS = [
  "node.kubernetes.io/unschedulable",
  "node.kubernetes.io/out-of-service",
  "node.cloudprovider.kubernetes.io/shutdown",
  "karpenter.sh/disrupted",
  "karpenter.sh/disruption",
  "ToBeDeletedByClusterAutoscaler",
  "cloud.google.com/impending-node-termination",
];

type NodeObject = Stored<V1Node>;

export async function isNodeUnreachable(api: Api, name: string, deadline: Deadline): Promise<boolean> {
  const node = await api.find<NodeObject>(pathOf(RESOURCES.Node, undefined, name), deadline);
  const isSilent = node?.status?.conditions?.some(({ type, status }) => type === "Ready" && status === "Unknown");
  return isSilent || (node?.spec?.taints?.some(({ key }) => TAINTS.includes(key)) ?? false);
}

export function trimNode({ metadata, spec }: NodeObject): TrimmedNode {
  const isTainted = spec?.taints?.some(({ key }) => REMOVAL_TAINTS.includes(key));
  const isLeaving = Boolean(spec?.unschedulable || metadata.deletionTimestamp || isTainted);
  return { namespace: "", name: metadata.name, labels: metadata.labels ?? {}, isLeaving };
}

export async function listNodeLabels(api: Api, deadline: Deadline): Promise<TrimmedNode[]> {
  const nodes: TrimmedNode[] = [];
  const read = (page: string): Promise<Page<NodeObject>> => api.listMetadata(page, deadline);
  try {
    await readPages(pathOf(RESOURCES.Node), {}, read, (node) => nodes.push(trimNode(node)));
    return nodes;
  } catch (error) {
    throw hasStatus(error, 403) ? new ApiError(403, "missing permission to list nodes") : error;
  }
}
