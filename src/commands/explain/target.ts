// What the command line asks to have explained.

import type { Pod } from "../../core/model/pod.js";
import { quoted } from "../../core/model/text.js";
import { hasStatus } from "../../kube/client/api.js";
import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import { createLiveReads } from "../../kube/reads/live-reads.js";
import { refuseExtra, UsageError, type Values } from "../shared/parse-flags.js";
import { notFound, type Session } from "../shared/session.js";
import { listPodsOn } from "./drains.js";
import type { EXPLAIN_FLAGS } from "./flags.js";

const POD = /^(po|pods?)$/i;
const NODE = /^(no|nodes?)$/i;
const BUDGET = /^(xpdb|xpoddisruptionbudget|pdb|poddisruptionbudget)s?(\..*)?$/i;
const WORKLOAD =
  /^(sts|deploy|rs|ds|rc|(statefulset|deployment|replicaset|daemonset|replicationcontroller|job|rollout)s?)(\..*)?$/i;

export type Target =
  { readonly pod: string; readonly namespace: string } | { readonly node: string } | { readonly nodeSelector: string };

/** Takes kubectl's spellings, NAME, pod/NAME, pod NAME and node/NAME, and our own NAMESPACE/NAME. */
export function parseTarget(words: readonly string[], flags: Values<typeof EXPLAIN_FLAGS>): Target {
  const hasKind = words.length > 1 && [POD, NODE, BUDGET, WORKLOAD].some((kind) => kind.test(words[0] ?? ""));
  const [target, ...extra] = hasKind ? [words.slice(0, 2).join("/"), ...words.slice(2)] : words;
  refuseExtra(extra);
  const isMany = flags["all-nodes"] || flags.selector !== "";
  if ([target, flags.node, isMany].filter(Boolean).length !== 1)
    throw new UsageError("name either a pod or a --node, or give --all-nodes or a --selector of nodes");
  if (isMany) return { nodeSelector: flags.selector };

  const [, prefix = "", name = ""] = /^(?:([^/]*)\/)?(.*)$/s.exec(target ?? "") ?? [];
  if (flags.node || NODE.test(prefix)) return { node: flags.node || name };
  const namespace = POD.test(prefix) ? "" : prefix;
  if (namespace && flags.namespace && namespace !== flags.namespace) {
    throw new UsageError(
      otherKind(namespace, name, flags.namespace) ??
        `the pod is in ${namespace}, but --namespace says ${flags.namespace}`,
    );
  }
  return { pod: name, namespace };
}

/** For KIND/NAME, which reads like NAMESPACE/POD. A namespace may have a kind's name, so this is only the last guess. */
function otherKind(prefix: string, name: string, namespace?: string): string | undefined {
  const where = namespace ? ` -n ${namespace}` : "";
  const start = `explain takes a pod or a node, and ${quoted(`${prefix}/${name}`)} is`;
  if (BUDGET.test(prefix)) return `${start} a budget. Name one of its pods, or try: x-pdb status${where} ${name}`;
  return WORKLOAD.test(prefix)
    ? `${start} a workload. Name one of its pods, from: kubectl get pods${where}`
    : undefined;
}

/** Someone who may read neither only misses the hint. */
async function isNode(session: Session, name: string): Promise<boolean> {
  const node = session.timed((deadline) => session.api.find(pathOf(RESOURCES.Node, undefined, name), deadline));
  if (await node.catch(() => undefined)) return true;
  return (await listPodsOn(session, name).catch(() => [])).length > 0;
}

/** `prefix` is what stood before a slash, if anything did. */
export async function findPod(session: Session, name: string, prefix: string): Promise<Pod> {
  const { api, namespace, timed } = session;
  const mistake = otherKind(prefix, name);
  const pod = await timed((deadline) => createLiveReads(api).pod(namespace, name, deadline)).catch((error) => {
    throw mistake && hasStatus(error, 400, 403) ? new UsageError(mistake) : error;
  });
  if (pod) return pod;
  if (mistake) throw new UsageError(mistake);
  if (await isNode(session, name)) throw new Error(`${quoted(name)} is a node, and not a pod: try --node ${name}`);
  throw await notFound(session, "pod", name);
}
