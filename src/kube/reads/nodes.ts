import type { Metadata } from "../../core/budget/pod.js";
import type { NodeLabels } from "../../core/cache/nodes.js";
import type { Deadline } from "../../support/time/deadline.js";
import { type Api, ApiError, hasStatus } from "../client/api.js";
import { type Page, readPages } from "../client/list.js";
import { pathOf, RESOURCES } from "../client/resources.js";

/** The node controller sets the first. Whoever has fenced a node sets the second. */
const TAINTS = ["node.kubernetes.io/unreachable", "node.kubernetes.io/out-of-service"];

interface NodeObject {
  readonly spec?: { readonly taints?: readonly { readonly key: string }[] | null };
  readonly status?: { readonly conditions?: readonly { readonly type: string; readonly status: string }[] | null };
}

export async function isNodeUnreachable(api: Api, name: string, deadline: Deadline): Promise<boolean> {
  const node = await api.find<NodeObject>(pathOf(RESOURCES.Node, undefined, name), deadline);
  const isSilent = node?.status?.conditions?.some(({ type, status }) => type === "Ready" && status === "Unknown");
  return isSilent || (node?.spec?.taints?.some(({ key }) => TAINTS.includes(key)) ?? false);
}

export function trimNode({ metadata }: { readonly metadata: Metadata }): NodeLabels {
  return { namespace: "", name: metadata.name, labels: metadata.labels ?? {} };
}

export async function listNodeLabels(api: Api, deadline: Deadline): Promise<NodeLabels[]> {
  const nodes: NodeLabels[] = [];
  const read = (page: string): Promise<Page<{ metadata: Metadata }>> => api.listMetadata(page, deadline);
  try {
    await readPages(pathOf(RESOURCES.Node), {}, read, (node) => nodes.push(trimNode(node)));
    return nodes;
  } catch (error) {
    throw hasStatus(error, 403) ? new ApiError(403, "missing permission to list nodes") : error;
  }
}
