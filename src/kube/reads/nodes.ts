import type { Deadline } from "../../support/time/deadline.js";
import type { Api } from "../client/api.js";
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
