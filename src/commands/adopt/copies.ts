// Reads one cluster's native budgets, and counts their pods as a guard would.
import { parseBudget } from "../../core/budget/budget.js";
import { type Limit, parseLimit } from "../../core/budget/limit.js";
import type { NativeBudgetObject } from "../../core/budget/native.js";
import type { Metadata } from "../../core/budget/pod.js";
import type { LabelSelector } from "../../core/budget/selector.js";
import { messageOf } from "../../core/budget/verdict.js";
import { type Cache, createCache } from "../../core/counting/cache.js";
import { Tally } from "../../core/counting/tally.js";
import { EMPTY_VIEW } from "../../core/leases/view.js";
import { hasStatus } from "../../kube/client/api.js";
import { listAll } from "../../kube/client/list.js";
import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import { createLiveReads } from "../../kube/reads/live-reads.js";
import { openMemoryStorage } from "../../server/storage.js";
import { mapPooled } from "../../support/time/pool.js";
import { systemClock as clock } from "../../support/time/system-clock.js";
import type { Session } from "../shared/session.js";

type NativeObject = NativeBudgetObject & {
  readonly spec?: { readonly minAvailable?: unknown; readonly maxUnavailable?: unknown };
  readonly status?: { readonly expectedPods?: number };
};

export interface Size {
  /** How many pods there should be, whatever is down or surging just now. */
  readonly pods: number;
  readonly hasBarePods: boolean;
  /** Why the number is only the native status's. */
  readonly error?: string;
}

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
}

/** It remembers members in memory alone, and needs no CRD. */
function openCache({ api }: Session): Cache {
  const ignore = (): undefined => undefined;
  return createCache({
    live: { ...createLiveReads(api), budgets: async () => [] },
    memberships: openMemoryStorage(ignore).memberships,
    nodes: { list: async () => [], follow: ignore },
    clock,
    onError: ignore,
  });
}

/** A native status has the pods that exist, which are too few while one is missing and too many during a surge. */
async function sizeOf({ timed }: Session, cache: Cache, { metadata, spec, status }: NativeObject): Promise<Size> {
  if (!spec?.selector) return { pods: 0, hasBarePods: false };
  const query = parseBudget({ metadata, spec: { selector: spec.selector, maxUnavailable: 1 } });
  try {
    const selection = await timed((deadline) => cache.selectForDisplay(query, EMPTY_VIEW, deadline));
    const { expected, surplus = 0 } = new Tally(selection).counts;
    return { pods: expected - surplus, hasBarePods: selection.places.some(({ whole }) => !whole) };
  } catch (error) {
    return { pods: status?.expectedPods ?? 0, hasBarePods: false, error: messageOf(error) };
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

export async function readCluster(
  session: Session,
  names: readonly string[],
  allNamespaces: boolean,
): Promise<ClusterBudgets> {
  const { api, context, timed } = session;
  const namespace = allNamespaces ? undefined : session.namespace;
  const path = pathOf(RESOURCES.PodDisruptionBudget, namespace);
  const all = await timed((deadline) => listAll(api, path, {}, deadline, (object: NativeObject) => object));
  const wanted = all.filter(({ metadata }) => names.length === 0 || names.includes(metadata.name));
  const cache = openCache(session);
  const copies = await mapPooled(wanted, 4, async (object): Promise<Copy> => {
    const { metadata, spec } = object;
    return {
      context,
      namespace: metadata.namespace ?? "",
      name: metadata.name,
      metadata,
      selector: spec?.selector ?? undefined,
      limit: parseLimit("maxUnavailable", spec?.maxUnavailable) ?? parseLimit("minAvailable", spec?.minAvailable),
      allowsUnhealthy: spec?.unhealthyPodEvictionPolicy === "AlwaysAllow",
      size: await sizeOf(session, cache, object),
    };
  });
  return { copies, existing: await existingBudgets(session, namespace) };
}
