// All that a count knows of its cluster. cluster/loader.ts reads it, and nothing in this folder reads anything else.

import type { Budget } from "../model/budget.js";
import type { Owner } from "../model/owner.js";
import { isJob, type OwnerRef, type Pod } from "../model/pod.js";
import type { CountQuery } from "../model/query.js";
import { type Labels, labelValue } from "../model/selector.js";
import { isOwnerRecord, isUnder, type OwnerRecord, type StoredMembers } from "./records.js";

/** An owner that has pods under the selector, or may have members there. */
export interface OwnerState {
  /** A Deployment stands for its ReplicaSets. */
  readonly ref: OwnerRef;
  /** Undefined if it is gone, is being deleted or cannot be read. */
  readonly owner: Owner | undefined;
  /** Why it cannot be read. */
  readonly error?: unknown;
  readonly replicaSets: readonly Owner[];
  /** Its selected pods, and then its others. A pod that is left out only looks lost. */
  readonly pods: readonly Pod[];
  /** Under `deletedOwnerPolicy: Hold`: the selected pods whose own owner has been deleted. */
  readonly orphans?: readonly Pod[] | undefined;
  /** Under that policy, and if no owner has its name now: when this replica first knew that it had gone. */
  readonly goneSince?: number | undefined;
}

/** An owner as the API server gave it. */
export interface OwnerRead {
  readonly ref: OwnerRef;
  readonly owner: Owner | undefined;
}

/** Its times are on this replica's monotonic clock. */
export interface Snapshot {
  /** When the oldest of its parts was known to be current. */
  readonly asOf: number;
  /** This cluster's budgets with the query's selector or name, at least. */
  readonly budgets: readonly Budget[];
  /** The pods that the selector takes, at least. */
  readonly pods: readonly Pod[];
  /** Those of them that were read live, and that the cache does not show as they are. They make no room. */
  readonly unconfirmed: readonly Pod[];
  /** By UID. It is filled only if `minReadySeconds` applies. */
  readonly readySince: ReadonlyMap<string, number>;
  readonly owners: readonly OwnerState[];
  /** Why there may be more owners. */
  readonly ownersError?: unknown;
  /** The namespace's, by name. Undefined if they are not needed, or cannot be read. */
  readonly records: ReadonlyMap<string, StoredMembers> | undefined;
  readonly recordsError?: unknown;
  /** By a workload's key and then by a member's UID: when this replica first found that only memory expects it. */
  readonly absentSince: ReadonlyMap<string, ReadonlyMap<string, number>>;
  /** Of the pods' nodes, by name. It is filled only if the query needs them for its domains. */
  readonly nodeLabels: ReadonlyMap<string, Labels | undefined>;
  readonly nodesError?: string | undefined;
  /** The owners that no watch cache had. */
  readonly liveOwners: readonly OwnerRead[];
  /** Whether a watch reports every change to the rest. */
  readonly isWatched: boolean;
}

/** One moment, by both of this replica's clocks. */
export interface Now {
  readonly monotonic: number;
  readonly wallTime: number;
}

/** When any other kind of pod is judged, Jobs are not even read. */
export function isCountedOwner({ judgesJob }: CountQuery, ref: OwnerRef): boolean {
  return judgesJob !== false || !isJob(ref);
}

/** The records that have a member under the query's selector. */
export function recordsUnder(query: CountQuery, records: Snapshot["records"]): OwnerRecord[] {
  return [...(records?.values() ?? [])]
    .map(({ value }) => value)
    .filter(isOwnerRecord)
    .filter(({ ref, members }) => isCountedOwner(query, ref) && members.some((each) => isUnder(query.selector, each)));
}

/** Undefined unless the query asks for domains. A pod's own label comes before its node's. */
export function domainOfPod({ nodeLabels }: Snapshot, { topologyKey }: CountQuery, pod: Pod): string | undefined {
  if (!topologyKey) return undefined;
  return (
    labelValue(pod.labels, topologyKey) || labelValue(nodeLabels.get(pod.node ?? "") ?? {}, topologyKey) || undefined
  );
}
