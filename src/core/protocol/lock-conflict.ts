import { type Budget, titleOf } from "../budget/budget.js";
import { plain } from "../budget/text.js";
import { refuse, type Verdict } from "../budget/verdict.js";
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
