import type { KubeObject, Store } from "./store.js";
import { insert } from "./writes.js";

interface StatefulSetSpec {
  readonly replicas: number;
  readonly template: { readonly metadata: object; readonly spec: object };
}

function reconcile(store: Store, set: KubeObject): void {
  const { namespace, name, uid } = set.metadata;
  const { replicas, template } = set.spec as StatefulSetSpec;
  const ownerReferences = [{ apiVersion: "apps/v1", kind: "StatefulSet", name, uid, controller: true }];
  for (let ordinal = 0; ordinal < replicas; ordinal++) {
    if (store.get("pods", namespace, `${name}-${ordinal}`)) continue;
    const metadata = { ...template.metadata, name: `${name}-${ordinal}`, ownerReferences };
    insert(store, "pods", namespace, {
      apiVersion: "v1",
      kind: "Pod",
      metadata,
      spec: template.spec,
      status: { phase: "Pending" },
    });
  }
}

/** A StatefulSet controller, and a kubelet that finishes terminating pods. New pods stay Pending. */
export function runControllers(store: Store): () => void {
  return store.subscribe(({ plural, object, deleted }) => {
    // Later, so that every watcher sees this change before its consequence.
    queueMicrotask(() => {
      if (plural === "statefulsets" && !deleted) reconcile(store, object);
      if (plural === "pods") tendPod(store, object, deleted);
    });
  });
}

function tendPod(store: Store, pod: KubeObject, isDeleted: boolean): void {
  const { namespace, name, uid, deletionTimestamp, ownerReferences } = pod.metadata;
  if (deletionTimestamp && store.get("pods", namespace, name)?.metadata.uid === uid) store.remove("pods", pod);
  const set = isDeleted && store.get("statefulsets", namespace, ownerReferences?.[0]?.name ?? "");
  if (set) reconcile(store, set);
}

export const READY = {
  phase: "Running",
  conditions: [{ type: "Ready", status: "True", lastTransitionTime: "2026-01-01T00:00:00Z" }],
} as const;

/** Returns the names of the pods that were Pending. */
export function startPendingPods(store: Store, namespace: string): string[] {
  const pending = store
    .list("pods", namespace)
    .filter(({ status }) => (status as { phase?: string }).phase === "Pending");
  return pending.map((pod) => store.put("pods", { ...pod, status: READY }).metadata.name);
}
