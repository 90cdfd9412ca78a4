import { parseBudget } from "../budget/budget.js";
import { parseNativeBudget } from "../budget/native.js";
import { type Metadata, type Pod, type PodObject, trimPod } from "../budget/pod.js";
import type { Sink } from "../cache/mirror.js";
import type { Mirrors } from "../cache/mirrors.js";
import { OWNER_KINDS, type OwnerObject, trimOwner } from "../cache/owner.js";
import type { Api } from "./api.js";
import { follow } from "./follow.js";
import { trimNamespace } from "./live-reads.js";
import { pathOf, RESOURCES } from "./resources.js";

/** With a bookmark 2 s before each end, this keeps a mirror's proven age under the 8 s that it is trusted for. */
export const COUNTED_SECONDS = 4;
export const HINT_SECONDS = 30;

export interface FeedOptions {
  readonly api: Api;
  readonly signal: AbortSignal;
  readonly onError: (message: string) => void;
}

/** The pods of one workload have the same labels and owner, and can share one copy of each. */
function createPodTrimmer(): (object: PodObject) => Pod {
  const recent = new Map<string, Pod>();
  return (object) => {
    const pod = trimPod(object);
    if (!pod.owner) return pod;
    const sibling = recent.get(pod.owner.uid);
    if (sibling) {
      const labels = Bun.deepEquals(sibling.labels, pod.labels) ? sibling.labels : pod.labels;
      return { ...pod, owner: Bun.deepEquals(sibling.owner, pod.owner) ? sibling.owner : pod.owner, labels };
    }
    if (recent.size >= 4_096) recent.clear();
    recent.set(pod.owner.uid, pod);
    return pod;
  };
}

/** Keeps every mirror of the cache filled, until the signal aborts. */
export function feedMirrors(mirrors: Mirrors, options: FeedOptions): Promise<unknown> {
  function feed<Raw extends { readonly metadata: Metadata }, T>(
    kind: keyof Mirrors,
    sink: Sink<T>,
    trim: (object: Raw) => T | undefined,
    seconds = COUNTED_SECONDS,
  ): Promise<void> {
    const resource = RESOURCES[kind];
    // A resourceVersion is for the whole kind, so a nearly empty namespace gives it at the least cost.
    const proofPath = pathOf(resource, kind === "Namespace" ? undefined : "kube-public");
    return follow({ ...options, path: pathOf(resource), proofPath, seconds, trim, sink });
  }
  return Promise.all([
    feed("XPodDisruptionBudget", mirrors.XPodDisruptionBudget, parseBudget),
    ...OWNER_KINDS.map((kind) => feed(kind, mirrors[kind], (object: OwnerObject) => trimOwner(kind, object))),
    feed("PodDisruptionBudget", mirrors.PodDisruptionBudget, parseNativeBudget, HINT_SECONDS),
    feed("Namespace", mirrors.Namespace, trimNamespace, HINT_SECONDS),
    feed("Pod", mirrors.Pod, createPodTrimmer()),
  ]);
}
