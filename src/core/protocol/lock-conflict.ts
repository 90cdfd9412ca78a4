import { type Budget, titleOf } from "../budget/budget.js";
import { reach } from "../budget/rare-branches.js";
import { plain } from "../budget/text.js";
import { refuse, type Verdict } from "../budget/verdict.js";
import type { OtherNamespaces } from "../counting/namespaces.js";
import { LOCK_MS, SETTLE_MS } from "../leases/entries.js";
import type { View } from "../leases/view.js";
import type { Fleet } from "./fleet.js";
import type { Reply } from "./ports.js";

/** A lock that is held for another disruption. */
export interface LockConflict {
  readonly cluster: string;
  readonly isLocal: boolean;
  readonly detail: string;
  /** Undefined from x-pdb. */
  readonly remainingMs: number | undefined;
  /** Its holder is past the point of stepping back, so it will last. */
  readonly settled: boolean;
}

export function localConflict(cluster: string, { lock }: View): LockConflict | undefined {
  if (!lock) return undefined;
  const { holder, remainingMs, settled } = lock;
  return { cluster, isLocal: true, detail: `held by ${holder}`, remainingMs, settled };
}

/**
 * Each budget of a workload that spans namespaces locks only its own, and looks at the others after that. So of two
 * attempts at least one finds the other's lock, and no tenant ever takes a lock in another's namespace.
 */
export function lockedElsewhere({ parts }: OtherNamespaces<View>): View | undefined {
  const locked = parts.find(({ view }) => view.lock);
  if (locked) reach("another namespace's lock is held");
  return locked?.view;
}

export function conflictElsewhere(cluster: string, elsewhere: OtherNamespaces<View>): LockConflict | undefined {
  const view = lockedElsewhere(elsewhere);
  return view && localConflict(cluster, view);
}

export function peerConflict(fleet: Pick<Fleet, "labels">, replies: readonly Reply[]): LockConflict | undefined {
  const index = replies.findIndex(({ held }) => held);
  const held = replies[index]?.held;
  if (!held) return undefined;

  const { error: detail, remainingMs } = held;
  const settled = remainingMs !== undefined && LOCK_MS - remainingMs >= SETTLE_MS;
  return { cluster: fleet.labels(replies)[index] ?? "", isLocal: false, detail, remainingMs, settled };
}

export function lockRefusal(
  budget: Budget,
  { cluster, detail, remainingMs = LOCK_MS }: Pick<LockConflict, "cluster" | "detail" | "remainingMs">,
): Verdict {
  return refuse(
    "LockHeld",
    `${titleOf(budget)} is locked in cluster ${cluster} for another disruption (${plain(detail)}). It lifts within ${Math.ceil(remainingMs / 1000)} s.`,
  );
}
