import { mapPooled } from "../../support/time/pool.js";
import { isFinished, type OwnerRef, type Pod, standsAlone } from "../budget/pod.js";
import { keyOfOwner, type Owner, watchedKindOf } from "../cache/owner.js";
import type { OwnerSearch } from "./owner-finder.js";

/** Some of a selector's pods, and the owner that stands for them. */
export interface OwnedPods {
  readonly ref: OwnerRef;
  /** Undefined if it is gone, is being deleted or cannot be read. */
  readonly owner: Owner | undefined;
  /** Why it cannot be read. */
  readonly error?: unknown;
  readonly pods: Pod[];
}

/** A selector's pods, by who stands for them. */
export interface Workloads {
  readonly bare: readonly Pod[];
  readonly owned: readonly OwnedPods[];
}

/** A finished pod tells of a loss only under an owner that we have no other way to find. */
function tellsOfOwner(pod: Pod, ref: OwnerRef): boolean {
  return !isFinished(pod) || (pod.phase === "Failed" && !standsAlone(pod) && !watchedKindOf(ref));
}

/** `remembered` are owners that count even if no pod names them. It never rejects: an error stays with its owner. */
export async function groupByOwner(
  pods: readonly Pod[],
  remembered: readonly OwnerRef[],
  search: OwnerSearch,
): Promise<Workloads> {
  const bare: Pod[] = [];
  const named = new Map(remembered.map((ref) => [keyOfOwner(ref), { ref, pods: [] as Pod[], matters: true }]));
  let [lastRef, group]: [OwnerRef?, ReturnType<typeof named.get>?] = [];
  for (const pod of pods) {
    const ref = pod.owner;
    if (!ref) {
      bare.push(pod);
      continue;
    }
    // Siblings in the cache share one reference, which spares a large workload a key for each pod.
    if (ref !== lastRef || !group) {
      group = named.get(keyOfOwner(ref)) ?? { ref, pods: [], matters: false };
      named.set(keyOfOwner(ref), group);
      lastRef = ref;
    }
    group.pods.push(pod);
    group.matters ||= tellsOfOwner(pod, ref);
  }
  const wanted = [...named.values()].filter(({ matters }) => matters);
  const resolved = await mapPooled(wanted, 8, ({ ref, pods: own }) =>
    search.resolve(ref).then(
      (owner): OwnedPods => ({ ref: owner ?? ref, owner, pods: own }),
      (error): OwnedPods => ({ ref, owner: undefined, error, pods: own }),
    ),
  );
  // The ReplicaSets of one Deployment become one workload.
  const owned = [...Map.groupBy(resolved, ({ ref }) => keyOfOwner(ref)).values()].flatMap(([first, ...rest]) =>
    first && rest.length > 0 ? { ...first, pods: [first, ...rest].flatMap((each) => each.pods) } : (first ?? []),
  );
  return { bare, owned };
}

export function isAbandoned({ owner, error }: OwnedPods): boolean {
  return owner === undefined && error === undefined;
}
