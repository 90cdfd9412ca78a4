// A count lists a namespace's pods and owners. Here all the budgets share one list of each kind.

import { type Indexed, LabelIndex } from "../../core/cache/label-index.js";
import type { LiveReads } from "../../core/cache/live.js";
import { keyOfOwner, type Owner, type OwnerKind, watchedKindOf } from "../../core/model/owner.js";
import type { Pod } from "../../core/model/pod.js";
import type { Api } from "../../kube/client/api.js";
import { listAll } from "../../kube/client/list.js";
import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import { type OwnerObject, trimOwner } from "../../kube/objects/owner.js";
import { trimPod } from "../../kube/objects/pod.js";
import { createLiveReads } from "../../kube/reads/live-reads.js";
import type { Deadline } from "../../support/time/deadline.js";

type ByNamespace<T extends Indexed> = ReadonlyMap<string, LabelIndex<T>>;

function byNamespace<T extends Indexed & { readonly namespace: string }>(objects: readonly T[]): ByNamespace<T> {
  const indexes = new Map<string, LabelIndex<T>>();
  for (const object of objects) indexes.getOrInsertComputed(object.namespace, () => new LabelIndex<T>()).put(object);
  return indexes;
}

/** Each list is made when it is first needed, of that namespace or of them all, and runs under `deadline`. */
export function createListedReads(api: Api, scope: string | undefined, deadline: Deadline): LiveReads {
  const live = createLiveReads(api);
  let pods: Promise<ByNamespace<Pod>> | undefined;
  const owners = new Map<OwnerKind, Promise<ByNamespace<Owner>>>();
  const otherOwners = new Map<string, Promise<Owner | undefined>>();

  async function ownersIn(namespace: string, kind: OwnerKind): Promise<ReadonlyMap<string, Owner>> {
    const trim = (object: OwnerObject): Owner => trimOwner(kind, object);
    const list = (): Promise<Owner[]> => listAll(api, pathOf(RESOURCES[kind], scope), {}, deadline, trim);
    return (await owners.getOrInsertComputed(kind, () => list().then(byNamespace))).get(namespace)?.byName ?? new Map();
  }

  return {
    ...live,
    // No budget of ours has a say, and their CRD need not be installed.
    budgets: async () => [],
    async pods({ namespace, selector }) {
      pods ??= listAll(api, pathOf(RESOURCES.Pod, scope), {}, deadline, trimPod).then(byNamespace);
      return (await pods).get(namespace)?.select(selector) ?? [];
    },
    owners: async (namespace, kind) => [...(await ownersIn(namespace, kind)).values()],
    async owner(namespace, ref) {
      const kind = watchedKindOf(ref);
      const listed = kind && (await ownersIn(namespace, kind)).get(ref.name);
      const read = (): Promise<Owner | undefined> => live.owner(namespace, ref, deadline);
      return listed ?? (await otherOwners.getOrInsertComputed(`${namespace}/${keyOfOwner(ref)}`, read));
    },
  };
}
