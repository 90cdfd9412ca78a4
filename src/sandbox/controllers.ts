import type { KubeObject, Store } from "./store.js";
import { insert } from "./writes.js";

interface StatefulSetSpec {
  readonly replicas?: number;
  readonly template: { readonly metadata: object; readonly spec: object };
}

function reconcile(store: Store, set: KubeObject): void {
  const { namespace, name, uid } = set.metadata;
  const { replicas = 1, template } = set.spec as StatefulSetSpec;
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

const nodeOf = ({ spec }: KubeObject): string | undefined =>
  (spec as { nodeName?: string } | undefined)?.nodeName || undefined;

/** Gives each pod that has no node the emptiest one that is not cordoned. */
function schedule(store: Store): void {
  const nodes = store
    .list("nodes", undefined)
    .filter(({ spec }) => !(spec as { unschedulable?: boolean })?.unschedulable);
  if (nodes.length === 0) return;
  const loadOf = ({ metadata }: KubeObject): number =>
    store.list("pods", undefined).filter((pod) => nodeOf(pod) === metadata.name).length;
  for (const pod of store.list("pods", undefined).filter((each) => !nodeOf(each))) {
    const [emptiest] = nodes.toSorted((a, b) => loadOf(a) - loadOf(b));
    store.put("pods", { ...pod, spec: { ...(pod.spec as object), nodeName: emptiest?.metadata.name } });
  }
}

/** A StatefulSet controller, a scheduler, and a kubelet that finishes terminating pods. New pods stay Pending. */
export function runControllers(store: Store): () => void {
  return store.subscribe(({ plural, object, deleted }) => {
    // Later, so that every watcher sees this change before its consequence.
    queueMicrotask(() => {
      if (plural === "statefulsets" && !deleted) reconcile(store, object);
      if (plural === "pods") tendPod(store, object, deleted);
      if (plural === "nodes" || (plural === "pods" && !nodeOf(object))) schedule(store);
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

/** From now on, each pod turns Ready this long after it has got a node. */
export function startPodsAfter(store: Store, ms: number): void {
  store.subscribe(({ plural, before, object, deleted }) => {
    if (plural !== "pods" || deleted || !nodeOf(object) || (before && nodeOf(before))) return;
    const { namespace, name, uid } = object.metadata;
    setTimeout(() => {
      const pod = store.get("pods", namespace, name);
      const conditions = [{ ...READY.conditions[0], lastTransitionTime: new Date().toISOString() }];
      if (pod?.metadata.uid === uid) store.put("pods", { ...pod, status: { ...READY, conditions } });
    }, ms);
  });
}
