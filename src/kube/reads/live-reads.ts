import type { LiveReads, NamespaceState } from "../../core/cache/live.js";
import { unlessAborted } from "../../support/time/deadline.js";
import { createGate } from "../../support/time/pool.js";
import { type Api, ApiError } from "../client/api.js";
import { listAll } from "../client/list.js";
import { pathOf, RESOURCES } from "../client/resources.js";
import { parseBudget } from "../objects/budget.js";
import { parseNativeBudget } from "../objects/native-budget.js";
import { type OwnerObject, trimOwner } from "../objects/owner.js";
import { type Metadata, type PodObject, trimPod } from "../objects/pod.js";
import { namesRetiredVersion } from "./discovery.js";
import { isJobStopping } from "./jobs.js";
import { isNodeUnreachable } from "./nodes.js";
import { createOwnerReader } from "./owner-reads.js";

const POD_READS_AT_ONCE = 12;

export function trimNamespace({ metadata }: { readonly metadata: Metadata }): NamespaceState {
  return { namespace: "", name: metadata.name, deleting: Boolean(metadata.deletionTimestamp) };
}

export function createLiveReads(api: Api): LiveReads {
  // Each call in flight needs a connection, and a burst of handshakes costs both sides more than a short queue.
  const inTurn = createGate(POD_READS_AT_ONCE);
  return {
    async pod(namespace, name, deadline) {
      const read = inTurn(() => api.findObject<PodObject>(pathOf(RESOURCES.Pod, namespace, name), name, deadline));
      const object = await unlessAborted(
        read,
        deadline.signal,
        () => new ApiError(0, "the API server did not answer in time"),
      );
      return object && trimPod(object);
    },
    pods: ({ namespace, selector }, deadline) =>
      listAll(api, pathOf(RESOURCES.Pod, namespace), { labelSelector: selector.key }, deadline, trimPod),
    owner: createOwnerReader(api),
    namesRetiredVersion: (ref, deadline) => namesRetiredVersion(api, ref, deadline),
    isNodeUnreachable: (name, deadline) => isNodeUnreachable(api, name, deadline),
    isJobStopping: (namespace, ref, deadline) => isJobStopping(api, namespace, ref, deadline),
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
