import { parseBudget } from "../budget/budget.js";
import { parseNativeBudget } from "../budget/native.js";
import { type Metadata, PENDING_DISRUPTION, type PodObject, trimPod } from "../budget/pod.js";
import type { LiveReads, NamespaceState } from "../cache/live.js";
import { type OwnerObject, trimOwner } from "../cache/owner.js";
import type { MarkPod } from "../guard/ports.js";
import type { Api } from "./api.js";
import { listAll } from "./list.js";
import { createOwnerReader } from "./owner-reads.js";
import { pathOf, RESOURCES } from "./resources.js";

export function trimNamespace({ metadata }: { readonly metadata: Metadata }): NamespaceState {
  return { namespace: "", name: metadata.name, deleting: Boolean(metadata.deletionTimestamp) };
}

export function createLiveReads(api: Api): LiveReads {
  return {
    async pod(namespace, name, deadline) {
      const object = await api.find<PodObject>(pathOf(RESOURCES.Pod, namespace, name), deadline);
      return object && trimPod(object);
    },
    pods: ({ namespace, selector }, deadline) =>
      listAll(api, pathOf(RESOURCES.Pod, namespace), { labelSelector: selector.key }, deadline, trimPod),
    owner: createOwnerReader(api),
    owners: (namespace, kind, deadline) =>
      listAll(api, pathOf(RESOURCES[kind], namespace), {}, deadline, (object: OwnerObject) => trimOwner(kind, object)),
    budgets: (namespace, deadline) =>
      listAll(api, pathOf(RESOURCES.XPodDisruptionBudget, namespace), {}, deadline, parseBudget),
    async nativeBudgets(namespace, deadline) {
      const budgets = await listAll(
        api,
        pathOf(RESOURCES.PodDisruptionBudget, namespace),
        {},
        deadline,
        parseNativeBudget,
      );
      return budgets.filter((budget) => budget !== undefined);
    },
    async namespace(name, deadline) {
      const object = await api.find<{ metadata: Metadata }>(pathOf(RESOURCES.Namespace, undefined, name), deadline);
      return object && trimNamespace(object);
    },
  };
}

export function createPodMarker(api: Api): MarkPod {
  // The UID makes the patch fail, rather than mark a successor of the same name.
  return ({ namespace, name, uid }, deadline) =>
    api.call("PATCH", pathOf(RESOURCES.Pod, namespace, name), deadline, {
      metadata: { uid, annotations: { [PENDING_DISRUPTION]: "true" } },
    });
}
