import type { Verdict } from "../budget/verdict.js";
import type { Candidate, Disruption } from "../protocol/candidate.js";
import type { AskProbe } from "../protocol/ports.js";
import { probeRefusal } from "../protocol/probe.js";
import { OUTDATED } from "../protocol/refusals.js";
import { type BudgetQueue, createBudgetQueue, type QueueOptions } from "./budget-queue.js";
import { readOnlyOutcome } from "./retry.js";
import type { Client, Turns } from "./turns.js";

const MAX_IDLE_QUEUES = 4_096;

export interface Answer {
  readonly verdict: Verdict;
  readonly metLock?: boolean;
  /** Who is ahead of a client that waits, and for how long it has. */
  readonly queue?: string | undefined;
}

export interface SchedulerOptions extends Omit<QueueOptions, "track"> {
  readonly turns: Turns;
  readonly askProbe: AskProbe;
}

/** Decides who tries, and when. It can refuse a pod or delay it, and has no way to approve one. */
export interface Scheduler {
  /** Makes attempts for the candidate. Resolves only if it gives up. */
  schedule(candidate: Candidate, client: Client): Promise<Answer>;
  /** The verdict that a real request would get now. It writes nothing, and holds no turn. */
  predict(disruption: Disruption, client: Client, askProbe: boolean): Promise<Answer>;
  /** Resolves when what was refused has been withdrawn and unlocked. */
  settled(): Promise<unknown>;
}

export function createScheduler(options: SchedulerOptions): Scheduler {
  const { forecaster, turns } = options;
  const queues = new Map<string, BudgetQueue>();
  const unfinished = new Set<Promise<unknown>>();

  function track(work: Promise<unknown>): void {
    unfinished.add(work);
    void work.finally(() => unfinished.delete(work));
  }

  function queueOf({ budget }: Candidate): BudgetQueue {
    if (queues.size > MAX_IDLE_QUEUES) for (const [key, queue] of queues) if (queue.isIdle()) queues.delete(key);
    const key = `${budget.uid}/${budget.selector.key}`;
    const queue = queues.get(key) ?? createBudgetQueue({ ...options, track });
    queues.set(key, queue);
    return queue;
  }

  return {
    async schedule(candidate, client) {
      const refused = await queueOf(candidate).join(candidate, client);
      if (!candidate.isEnforced || refused.verdict === OUTDATED) return refused;
      turns.noteRefused(candidate, client, refused);
      return { ...refused, queue: turns.describe(candidate, client, refused.verdict) };
    },
    async predict(disruption, client, askProbe) {
      const { budget, pod, deadline, isEnforced } = disruption;
      const round = await forecaster.count(budget, [pod], deadline);
      const counted = readOnlyOutcome(budget, round, pod, round.verdicts[0] ?? OUTDATED).verdict;
      if (!counted.allowed) return { verdict: counted, queue: turns.describe(disruption, client, counted) };
      const turn = isEnforced && turns.objection(disruption, client, round, 0);
      if (turn) return { verdict: turn, queue: turns.describe(disruption, client, turn) };
      return { verdict: (askProbe && (await probeRefusal(options, budget, pod, deadline))) || counted };
    },
    async settled() {
      while (unfinished.size > 0) await Promise.all(unfinished);
    },
  };
}
