import { type OwnerRef, type Pod, type PodObject, trimPod } from "../budget/pod.js";
import type { Labels } from "../budget/selector.js";

/** More than the nodes of the largest cluster. Starting over costs only some sharing. */
const MAX_REMEMBERED = 16_384;

/** Trims pods so that they share what is alike: the names of namespaces and nodes, and a workload's owner and labels. */
export function createPodTrimmer(): (object: PodObject) => Pod {
  const texts = new Map<string, string>();
  const siblings = new Map<string, { readonly owner: OwnerRef; readonly labels: Labels }>();

  function shared(text: string): string {
    if (texts.size >= MAX_REMEMBERED) texts.clear();
    return texts.getOrInsert(text, text);
  }

  /** A StatefulSet's pods differ in the labels for their name and their ordinal, and share the other values. */
  function sharedLabels({ labels, name }: Pod, known: Labels): Labels {
    if (Bun.deepEquals(known, labels)) return known;
    const own = labels as Record<string, string>;
    for (const [key, value] of Object.entries(own)) {
      if (value === name) own[key] = name;
      else if (value === known[key]) own[key] = known[key];
    }
    return own;
  }

  return (object) => {
    const pod = trimPod(object);
    if (siblings.size >= MAX_REMEMBERED) siblings.clear();
    const sibling = pod.owner && siblings.getOrInsert(pod.owner.uid, { owner: pod.owner, labels: pod.labels });
    return {
      ...pod,
      namespace: shared(pod.namespace),
      node: pod.node && shared(pod.node),
      phase: shared(pod.phase),
      owner: sibling && Bun.deepEquals(sibling.owner, pod.owner) ? sibling.owner : pod.owner,
      labels: sibling ? sharedLabels(pod, sibling.labels) : pod.labels,
    };
  };
}
