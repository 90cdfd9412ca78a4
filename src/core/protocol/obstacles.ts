import { type Budget, titleOf } from "../budget/budget.js";
import type { Pod } from "../budget/pod.js";
import { refuse, type Verdict } from "../budget/verdict.js";
import { LOCK_MS, SETTLE_MS } from "../leases/entries.js";
import type { View } from "../leases/view.js";
import { type LockConflict, lockRefusal, type Round } from "./decide.js";
import type { Fleet } from "./fleet.js";
import type { Reply } from "./ports.js";

export function localConflict({ ownLabel }: Fleet, { lock }: View): LockConflict {
  const { holder = "", remainingMs, settled = false } = lock ?? {};
  return { cluster: ownLabel, isLocal: true, detail: `held by ${holder}`, remainingMs, settled };
}

export function peerConflict(fleet: Fleet, replies: readonly Reply[]): LockConflict | undefined {
  const at = replies.findIndex(({ held }) => held);
  const held = replies[at]?.held;
  if (!held) return undefined;
  const { error: detail, remainingMs } = held;
  const settled = remainingMs !== undefined && LOCK_MS - remainingMs >= SETTLE_MS;
  return { cluster: fleet.labels(replies)[at] ?? "", isLocal: false, detail, remainingMs, settled };
}

export function lockedRound(budget: Budget, pods: readonly Pod[], conflict: LockConflict): Round {
  const verdict = lockRefusal(budget, conflict);
  return { verdicts: pods.map(() => verdict), conflict };
}

export function tooOld(budget: Budget): Verdict {
  return refuse(
    "StaleView",
    `the counts for ${titleOf(budget)} grew too old while it was decided. It lifts with the next try.`,
  );
}
