// Reads one cluster's native budgets, and counts their pods as a guard would.

import type { LiveReads } from "../../core/cache/live.js";
import { LocalCluster } from "../../core/cluster/cluster.js";
import { EMPTY_VIEW } from "../../core/leases/table.js";
import { addUp } from "../../core/members/count.js";
import type { Limit } from "../../core/model/limit.js";
import { queryFor } from "../../core/model/query.js";
import type { LabelSelector } from "../../core/model/selector.js";
import { plain } from "../../core/model/text.js";
import { hasStatus } from "../../kube/client/api.js";
import { listAll } from "../../kube/client/list.js";
import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import { parseBudget, parseLimit } from "../../kube/objects/budget.js";
import type { NativeBudgetObject } from "../../kube/objects/native-budget.js";
import type { Metadata } from "../../kube/objects/pod.js";
import { openMemoryStorage } from "../../server/storage.js";
import { messageOf } from "../../support/errors.js";
import type { Deadline } from "../../support/time/deadline.js";
import { systemClock as clock } from "../../support/time/system-clock.js";
import { isInstance } from "../shared/cloudnative-pg.js";
import { inParallel, type Session } from "../shared/session.js";
import { createListedReads } from "./listed-reads.js";

type NativeObject = NativeBudgetObject & {
  readonly spec?: { readonly minAvailable?: unknown; readonly maxUnavailable?: unknown };
  readonly status?: { readonly expectedPods?: number };
};

export interface Size {
  /** How many pods with an owner there should be, whatever is down or surging just now. */
  readonly owned: number;
  /** The names of the running pods that have no owner. */
  readonly bare: readonly string[];
  /** Some of its owners give each pod an identity, as a StatefulSet or a database's operator does. */
  readonly isStateful: boolean;
  readonly hasCloudNativePg: boolean;
  /** Why the number is only the native status's. */
  readonly error?: string;
}

const NO_PODS: Size = { owned: 0, bare: [], isStateful: false, hasCloudNativePg: false };
const STATELESS_KINDS = ["ReplicaSet", "ReplicationController", "DaemonSet", "Job"];

/** One cluster's native budget. */
export interface Copy {
  readonly context: string;
  readonly namespace: string;
  readonly name: string;
  readonly metadata: Metadata;
  /** Without one, a native budget selects nothing. */
  readonly selector: LabelSelector | undefined;
  readonly limit: Limit | undefined;
  readonly allowsUnhealthy: boolean;
  readonly size: Size;
}

export interface ClusterBudgets {
  readonly copies: readonly Copy[];
  /** NAMESPACE/NAME of each of ours that is there already. */
  readonly existing: readonly string[];
  /** Of every native budget, also those that were not asked for. */
  readonly natives: readonly Metadata[];
}

/** It remembers members in memory alone. */
function openCluster(live: LiveReads): LocalCluster {
  const ignore = (): undefined => undefined;
  const nodeSource = { list: async () => [], follow: ignore };
  return new LocalCluster({ ...openMemoryStorage(), live, nodeSource, clock, onError: ignore });
}

/** A native status has the pods that exist, which are too few while one is missing and too many during a surge. */
async function sizeOf(
  cluster: LocalCluster,
  { metadata, spec, status }: NativeObject,
  deadline: Deadline,
): Promise<Size> {
  if (!spec?.selector) return NO_PODS;
  const query = queryFor(parseBudget({ metadata, spec: { selector: spec.selector, maxUnavailable: 1 } }));
  try {
    const count = await cluster.count(query, EMPTY_VIEW, [], deadline);
    const owned = count.members.filter(({ workload }) => workload);
    const { expected, surplus = 0 } = addUp(owned, count);
    const pods = count.members.flatMap(({ pod }) => pod ?? []);
    return {
      owned: expected - surplus,
      bare: count.members.flatMap(({ workload, pod, size }) => (!workload && pod && size > 0 ? pod.name : [])),
      isStateful: pods.some(({ owner }) => owner && !STATELESS_KINDS.includes(owner.kind)),
      hasCloudNativePg: pods.some(isInstance),
    };
  } catch (error) {
    return { ...NO_PODS, owned: status?.expectedPods ?? 0, error: messageOf(error) };
  }
}

async function existingBudgets({ api, timed }: Session, namespace: string | undefined): Promise<string[]> {
  const keyOf = ({ metadata }: { readonly metadata: Metadata }): string => `${metadata.namespace}/${metadata.name}`;
  const path = pathOf(RESOURCES.XPodDisruptionBudget, namespace);
  return await timed((deadline) => listAll(api, path, {}, deadline, keyOf)).catch((error) => {
    // x-pdb need not be installed yet.
    if (hasStatus(error, 404)) return [];
    throw error;
  });
}

function copyOf(context: string, { metadata, spec }: NativeObject, size: Size): Copy {
  return {
    context,
    namespace: metadata.namespace ?? "",
    name: metadata.name,
    metadata,
    selector: spec?.selector ?? undefined,
    limit: parseLimit("maxUnavailable", spec?.maxUnavailable) ?? parseLimit("minAvailable", spec?.minAvailable),
    allowsUnhealthy: spec?.unhealthyPodEvictionPolicy === "AlwaysAllow",
    size,
  };
}

export function readCluster(
  session: Session,
  names: readonly string[],
  allNamespaces: boolean,
): Promise<ClusterBudgets> {
  const { api, context, timed } = session;
  const namespace = allNamespaces ? undefined : session.namespace;
  return timed(async (deadline) => {
    const path = pathOf(RESOURCES.PodDisruptionBudget, namespace);
    const all = await listAll(api, path, {}, deadline, (object: NativeObject) => object);
    const wanted = all.filter(({ metadata }) => names.length === 0 || names.includes(metadata.name));
    const cluster = openCluster(createListedReads(api, namespace, deadline));
    const copies = await inParallel(`Counting each budget's pods in ${plain(context)}`, wanted, async (object) =>
      copyOf(context, object, await sizeOf(cluster, object, deadline)),
    );
    return {
      copies,
      existing: await existingBudgets(session, namespace),
      natives: all.map(({ metadata }) => metadata),
    };
  });
}
