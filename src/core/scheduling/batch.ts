import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import type { QueuedRequest } from "./request-queue.js";

const MAX_BATCH = 256;

export function timeLeft(requests: readonly QueuedRequest[]): number {
  return requests.reduce((most, { candidate }) => Math.max(most, candidate.deadline.remaining()), 0);
}

/** The first `size` requests that have time enough to see an attempt through. */
export function nextBatch(requests: readonly QueuedRequest[], size: number, attemptMs: number): QueuedRequest[] {
  const enough = Math.min(attemptMs, timeLeft(requests) - 1);
  const able = requests.filter(({ candidate }) => candidate.deadline.remaining() >= enough);
  return (able.length > 0 ? able : requests).slice(0, Math.min(size, MAX_BATCH));
}

/** Runs work that several clients wait for. It lasts as long as any of them does, whichever hangs up. */
export function onBehalfOf<T>(
  clock: Clock,
  requests: readonly QueuedRequest[],
  work: (deadline: Deadline) => Promise<T>,
): Promise<T> {
  const [first, second] = requests;
  if (first && !second) return work(first.candidate.deadline);
  const everyoneLeft = new AbortController();
  const signals = requests.map(({ candidate }) => candidate.deadline.signal);
  const onAbort = (): void => void (signals.every(({ aborted }) => aborted) && everyoneLeft.abort());
  for (const signal of signals) signal.addEventListener("abort", onAbort);
  return within(clock, timeLeft(requests), everyoneLeft.signal, work).finally(() => {
    for (const signal of signals) signal.removeEventListener("abort", onAbort);
  });
}
