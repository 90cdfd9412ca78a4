import type { Stored } from "../../core/cache/store.js";
import type { History } from "../../core/history/entries.js";
import type { Budget } from "../../core/model/budget.js";
import { hasStatus } from "../../kube/client/api.js";
import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import { type BudgetObject, parseBudget } from "../../kube/objects/budget.js";
import { findHistories } from "../../kube/storage/history-store.js";
import { inParallel, type Session } from "../shared/session.js";

/** What one cluster has. A history outlives its budget, so either may be missing. */
export interface ClusterRecords {
  readonly budget: Budget | undefined;
  readonly records: readonly Stored<History | undefined>[];
}

/** The budget only says where else to look, so someone who may not read it still gets its history. */
export async function readBudget({ api, namespace, timed }: Session, name: string): Promise<Budget | undefined> {
  const path = pathOf(RESOURCES.XPodDisruptionBudget, namespace, name);
  const object = await timed((deadline) => api.find<BudgetObject>(path, deadline)).catch((error) => {
    if (!hasStatus(error, 403)) throw error;
  });
  return object ? parseBudget(object) : undefined;
}

export async function readRecords(
  { api, timed }: Session,
  home: string | undefined,
  name: string,
  namespaces: readonly string[],
): Promise<Stored<History | undefined>[]> {
  const read = (namespace: string): Promise<Stored<History | undefined>[]> =>
    timed((deadline) => findHistories(api, home, { namespace, name }, deadline));
  try {
    return (await inParallel("Reading histories", namespaces, read)).flat();
  } catch (error) {
    if (!hasStatus(error, 403)) throw error;
    const where = home
      ? `namespace ${home}`
      : "all namespaces. If you may in the guard's, name it with --guard-namespace";
    throw new Error(`the history is kept in the guard's Leases, and you may not list those in ${where}`);
  }
}
