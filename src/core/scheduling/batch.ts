import { type Clock, sleep } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { reach } from "../budget/rare-branches.js";
import type { Verdict } from "../budget/verdict.js";
import type { Candidate } from "../protocol/candidate.js";
import type { Round } from "../protocol/decide.js";
import type { Attempts } from "../protocol/protocol.js";
import { type Estimates, MIN_TRY_MS } from "./estimates.js";
import { timeLeft } from "./plan.js";
import { rankAmongRivals } from "./retry.js";

const MAX_COUNTS = 8;

export interface BatchOptions {
  readonly attempts: Attempts;
  readonly clock: Clock;
  readonly clusterUid: string;
}

export interface BatchResult {
  readonly round: Round;
  readonly rank: number | undefined;
  /** Takes the place of every verdict that allowed. */
  readonly late?: Verdict | undefined;
  readonly released: Promise<unknown>;
}

/** Runs work that several clients wait for. It lasts as long as any of them does, whichever hangs up. */
export function onBehalfOf<T>(
  clock: Clock,
  candidates: readonly Candidate[],
  work: (deadline: Deadline) => Promise<T>,
): Promise<T> {
  const [first, second] = candidates;
  if (first && !second) return work(first.deadline);
  const everyoneLeft = new AbortController();
  const signals = candidates.map(({ deadline }) => deadline.signal);
  const onAbort = (): void => void (signals.every(({ aborted }) => aborted) && everyoneLeft.abort());
  for (const signal of signals) signal.addEventListener("abort", onAbort);
  return within(clock, timeLeft(candidates), everyoneLeft.signal, work).finally(() => {
    for (const signal of signals) signal.removeEventListener("abort", onAbort);
  });
}

/**
 * Makes one attempt. If rivals all stepped back they could meet again and again, so the first of them
 * keeps its reservation, and counts again until the others have withdrawn theirs.
 */
export function attemptBatch(
  { attempts, clock, clusterUid }: BatchOptions,
  { batch, surplusOnly }: { readonly batch: readonly [Candidate, ...Candidate[]]; readonly surplusOnly: boolean },
  estimates: Estimates,
  wanted: (candidate: Candidate, round: Round) => boolean,
): Promise<BatchResult> {
  const pods = batch.map(({ pod }) => pod);
  return onBehalfOf(clock, batch, async (deadline) => {
    const attempt = await attempts.reserve(batch, deadline, surplusOnly);
    for (let counts = 1; ; counts++) {
      const began = clock.now();
      const round = await attempt.count();
      const tookMs = clock.now() - began;
      estimates.note(batch[0].budget, round, tookMs);
      const rank = rankAmongRivals(batch[0].budget, round, pods, { holder: attempt.holder, clusterUid });
      // x-pdb refuses a second lock even to the holder of the first.
      const wouldRelockXpdb = attempt.holder !== undefined && round.count?.replies.some(({ identity }) => !identity);
      if (
        rank !== 0 ||
        wouldRelockXpdb ||
        counts === MAX_COUNTS ||
        deadline.remaining() < 3 * tookMs + 2 * MIN_TRY_MS
      ) {
        return { round, rank, ...attempt.finish((candidate) => wanted(candidate, round)) };
      }
      reach("the first of several rivals counts again");
      await sleep(clock, tookMs / 2 + 2 * counts);
    }
  });
}
