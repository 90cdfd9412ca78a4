// This cluster's side of any attempt, a peer's or our own.
//
// The reservations are read from the store first, and so include each one that any replica stored before the call. The
// pods are counted second: a reservation that is no longer there ended only once every fresh cache showed what became
// of its pod, so that pod is left out by the one or by the other.

import { reach } from "../../support/telemetry/rare-branches.js";
import type { Deadline } from "../../support/time/deadline.js";
import { IF_FRESH } from "../cluster/owners.js";
import type { Lock } from "../leases/entries.js";
import type { ActiveLock, View } from "../leases/table.js";
import type { Count } from "../members/count.js";
import { type Counts, withNamespace, withoutSurplus } from "../model/counts.js";
import type { Pod } from "../model/pod.js";
import type { CountQuery } from "../model/query.js";
import { newId } from "../model/runtime.js";
import { assertInvariant, RefusalError } from "../model/verdict.js";
import type { ProtocolContext } from "./disruption.js";

/** All that this cluster has of a budget's workload. */
export interface ClusterCount {
  /** Of the query's own namespace. */
  readonly own: Count;
  /** With the other namespaces that consent. */
  readonly counts: Counts;
  /**
   * Each budget of a workload that spans namespaces locks only its own, and looks at the others after that. So of two
   * attempts at least one finds the other's lock, and no tenant ever takes a lock in another's namespace.
   */
  readonly lockElsewhere: ActiveLock | undefined;
}

export async function countCluster(
  { cluster, table }: ProtocolContext,
  query: CountQuery,
  view: View,
  subjects: readonly Pod[],
  deadline: Deadline,
): Promise<ClusterCount> {
  const { shared, unshared } = await cluster.sharing(query, IF_FRESH, deadline);
  const countElsewhere = async (part: CountQuery): Promise<{ view: View; count: Count }> => {
    const itsView = await table.read(part, deadline);
    return { view: itsView, count: await cluster.count(part, itsView, [], deadline) };
  };
  const [own, ...others] = await Promise.all([
    cluster.count(query, view, subjects, deadline),
    ...shared.map(countElsewhere),
  ]);

  const sum = others.reduce((all, { count }) => withNamespace(all, count.query.namespace, count.counts), own.counts);
  const lockElsewhere = others.find((other) => other.view.lock)?.view.lock;
  if (lockElsewhere) reach("another namespace's lock is held");
  return { own, counts: unshared.length > 0 ? { ...sum, unshared } : sum, lockElsewhere };
}

async function countForPeer(
  context: ProtocolContext,
  query: CountQuery,
  view: View,
  askedAt: number,
  deadline: Deadline,
): Promise<ClusterCount> {
  assertInvariant(1, view.confirmedAt >= askedAt, "a peer would get a count that may miss a reservation");
  const count = await countCluster(context, query, view, [], deadline);
  const { counts } = count;
  if (query.name) return count;

  // The Go original names no budget. It knows of no freeze, and all that stops it is getting no count.
  if (counts.freeze) reach("the Go original is refused a count during a freeze");
  if (counts.freeze) {
    throw new RefusalError("Frozen", `the budget is frozen in this cluster until ${counts.freeze.until}`);
  }
  // Nor does it know what a surplus is.
  return query.sizeOptional ? count : { ...count, counts: withoutSurplus(counts) };
}

export async function respondWithCounts(
  context: ProtocolContext,
  query: CountQuery,
  deadline: Deadline,
): Promise<Counts> {
  const askedAt = context.clock.now();
  const view = await context.table.read(query, deadline);
  return (await countForPeer(context, query, view, askedAt, deadline)).counts;
}

/** Takes the lock for a peer, and then counts. `refusedBy` is the lock that is in the way. */
export async function respondWithLock(
  context: ProtocolContext,
  query: CountQuery,
  lock: Pick<Lock, "holder" | "peer">,
  deadline: Deadline,
): Promise<{ counts?: Counts | undefined; refusedBy?: ActiveLock | undefined }> {
  const { table, clock } = context;
  const askedAt = clock.now();
  const { granted, view } = await table.lock(query, { id: newId(context), ...lock }, deadline);
  if (!granted) return { refusedBy: view.lock };
  // Without counts the caller asks GetState, and learns there what is wrong.
  const count = await countForPeer(context, query, view, askedAt, deadline).catch(() => undefined);
  if (!count?.lockElsewhere) return { counts: count?.counts };
  await table.unlock(query, lock.holder, deadline);
  return { refusedBy: count.lockElsewhere };
}
