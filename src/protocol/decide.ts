import { type Budget, titleOf } from "../budget/budget.js";
import { type Counts, isCounted, type Row, total } from "../budget/counts.js";
import { type Assessment, assess } from "../budget/judge.js";
import type { Pod } from "../budget/pod.js";
import { refuse } from "../budget/verdict.js";
import { MAX_VIEW_AGE_MS } from "../cache/cache.js";
import type { Departures, PodCount } from "../cache/pod-count.js";
import { LOCK_MS, SETTLE_MS } from "../leases/entries.js";
import type { Deadline } from "../time/deadline.js";
import { type Context, ownLabel } from "./context.js";
import type { Reply } from "./fleet.js";
import { judgeOutcome, lockRefusal, type Outcome } from "./outcome.js";
import type { LockAnswer } from "./ports.js";
import { probeRefusal } from "./probe.js";

/** "locking" is Serial, for one pod. "surplus" takes no lock, and so approves only what would give it back. */
export type Mode = "locking" | "parallel" | "surplus";

/** Pods that are reserved, in this order, and wait to be counted. */
export interface Reserved {
  readonly budget: Budget;
  readonly pods: readonly Pod[];
  readonly mode: Mode;
  /** The reservations that were made before theirs. */
  readonly earlier: Departures;
  /** Set if the peers are to be locked. */
  readonly holder: string | undefined;
  readonly deadline: Deadline;
}

export interface Tally {
  /** One for each pod. */
  readonly outcomes: readonly Outcome[];
  /** After these approvals. Undefined if the count was not completed. */
  readonly assessment?: Assessment;
  /** A peer's lock, which stops the candidates that wait just as it stopped these. */
  readonly barrier?: Outcome;
  /**
   * Set if rivals that may yet step back caused a refusal: how many of them come before us, in an
   * order that all of them know. Someone is always first.
   */
  readonly rank?: number | undefined;
}

function peerLockTally({ budget, pods, holder = "" }: Reserved, cluster: string, locks: readonly LockAnswer[]): Tally {
  const { error = "", remainingMs } = locks[0] ?? {};
  const settled = remainingMs !== undefined && LOCK_MS - remainingMs >= SETTLE_MS;
  const barrier: Outcome = {
    verdict: lockRefusal(budget, cluster, error, remainingMs),
    retry: settled ? remainingMs : "soon",
  };
  // A holder ends in a random UUID, which makes a fair order. x-pdb names no holder, and never gives way.
  const ticket = (name: string): string => name.slice(name.lastIndexOf("/") + 1);
  const ahead = new Set(locks.map((lock) => ticket(lock.holder ?? "")).filter((other) => other < ticket(holder)));
  return { outcomes: pods.map(() => barrier), barrier, rank: settled ? undefined : ahead.size };
}

/** Judges in the order of reserving: each pod's count lacks those approved before it. */
function judgeInOrder({ budget, pods, mode }: Reserved, own: string, podCount: PodCount, peers: readonly Row[]): Tally {
  const gone = new Set<string>();
  const rows = (): Row[] => {
    const counts: Counts = { ...podCount.counts, healthy: podCount.counts.healthy - gone.size };
    return [{ cluster: own, counts }, ...peers];
  };
  let contested = false;
  const outcomes = pods.map((pod): Outcome => {
    const subject = podCount.subject(pod);
    const outcome = judgeOutcome(budget, rows(), { ...subject, healthy: subject.healthy && !gone.has(pod.uid) });
    if (mode === "surplus" && outcome.verdict.reason === "WithinBudget") {
      return { verdict: lockRefusal(budget, own, "waiting for its turn", undefined), retry: 0 };
    }
    if (outcome.verdict.allowed && subject.healthy) gone.add(pod.uid);
    contested ||= outcome.retry === "soon";
    // Slow rivals can each take the other's reservation for a lasting one. Whoever steps back last sees the room.
    const mayBeRivals = outcome.verdict.reason === "NoRoom" && total(rows(), "leaving") > 0;
    return mayBeRivals ? { ...outcome, retry: "soon" } : outcome;
  });
  return { outcomes, assessment: assess(budget, rows()), rank: contested ? 0 : undefined };
}

/** Counts every cluster and decides. `onSurvey` gets the peers' replies even if the local count fails. */
export async function tally(
  context: Context,
  reserved: Reserved,
  onSurvey: (replies: Promise<Reply[]>) => void,
): Promise<Tally> {
  const { cache, fleet, clock, self } = context;
  const { budget, pods, deadline } = reserved;
  const own = ownLabel(self);
  const countedAt = clock.now();
  const surveyed = fleet.survey(budget, reserved.holder, deadline);
  onSurvey(surveyed);
  const podCount = await cache.count(budget, reserved.earlier, pods, deadline);
  const replies = await surveyed;
  const locks = replies.flatMap(({ held }) => held ?? []);
  if (locks.length > 0)
    return peerLockTally(reserved, fleet.labels(replies, own)[replies.findIndex(({ held }) => held)] ?? "", locks);

  const rows = fleet.rows(replies, own);
  const ahead = replies.filter(({ counts, identity }) => counts?.contested && (identity?.uid ?? "") < self.uid);
  const inOrder = judgeInOrder(reserved, own, podCount, rows);
  const rank = inOrder.rank === undefined ? undefined : ahead.length + Math.min(1, podCount.counts.contested);
  const judged = { ...inOrder, rank };
  if (!pods[0] || !judged.outcomes.some(({ verdict }) => verdict.allowed)) return judged;

  const objection = await probeRefusal(context, budget, pods[0], deadline);
  if (objection) return { outcomes: pods.map(() => ({ verdict: objection })) };
  const ageMs = Math.max(podCount.counts.ageMs, ...rows.filter(isCounted).map(({ counts }) => counts.ageMs));
  if (ageMs + clock.now() - countedAt <= MAX_VIEW_AGE_MS) return judged;
  const message = `the counts for ${titleOf(budget)} grew older than 10 s while it was decided. It lifts with the next try.`;
  return { outcomes: pods.map(() => ({ verdict: refuse("StaleView", message), retry: 0 })) };
}
