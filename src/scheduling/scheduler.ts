import { titleOf } from "../budget/budget.js";
import { allow } from "../budget/verdict.js";
import type { Context } from "../protocol/context.js";
import { look } from "../protocol/count.js";
import { uncheckable } from "../protocol/outcome.js";
import type { Candidate } from "../protocol/ports.js";
import { probeRefusal } from "../protocol/probe.js";
import { type Answer, type BudgetQueue, createBudgetQueue } from "./budget-queue.js";

const REPEAT_MS = 5_000;
const MAX_IDLE_LINES = 4_096;

/** Decides the candidates that need a count of the fleet. */
export interface Counter {
  admit(candidate: Candidate): Promise<Answer>;
  /** The verdict that `admit` would give now. It writes nothing. */
  foresee(candidate: Candidate, askProbe: boolean): Promise<Answer>;
  /** Resolves when what was refused has been withdrawn and unlocked. */
  settled(): Promise<unknown>;
}

export function createCounter(context: Context): Counter {
  const { clock, table } = context;
  const lines = new Map<string, BudgetQueue>();
  const approved = new Map<string, { readonly at: number; readonly reservationId: string }>();
  const unfinished = new Set<Promise<unknown>>();

  function track(work: Promise<unknown>): void {
    unfinished.add(work);
    void work.finally(() => unfinished.delete(work));
  }

  function lineOf({ budget }: Candidate): BudgetQueue {
    if (lines.size > MAX_IDLE_LINES) for (const [uid, line] of lines) if (line.isIdle()) lines.delete(uid);
    const line = lines.get(budget.uid) ?? createBudgetQueue(context, track);
    lines.set(budget.uid, line);
    return line;
  }

  /** The reservation has stood since the approval, so every count in between has left this pod out. */
  async function isRepeat({ pod, collection, deadline }: Candidate): Promise<boolean> {
    for (const [uid, { at }] of approved) {
      if (clock.now() - at <= REPEAT_MS) break;
      approved.delete(uid);
    }
    const earlier = approved.get(pod.uid);
    return earlier !== undefined && (await table.renew(pod.namespace, earlier.reservationId, collection, deadline));
  }

  async function admit(candidate: Candidate): Promise<Answer> {
    if (await isRepeat(candidate)) {
      return {
        verdict: allow("Repeat", `${titleOf(candidate.budget)} approved this pod a moment ago`),
        metLock: false,
      };
    }
    const answer = await lineOf(candidate).join(candidate);
    if (answer.reservationId) {
      approved.delete(candidate.pod.uid);
      approved.set(candidate.pod.uid, { at: clock.now(), reservationId: answer.reservationId });
    }
    return answer;
  }

  async function foresee({ budget, pod, deadline }: Candidate, askProbe: boolean): Promise<Answer> {
    const { verdict } = (await look(context, { budget, pods: [pod], deadline })).outcomeFor(pod);
    const objection = verdict.allowed && askProbe ? await probeRefusal(context, budget, pod, deadline) : undefined;
    return { verdict: objection ?? verdict, metLock: false };
  }

  const failed = ({ budget }: Candidate, error: unknown): Answer => ({
    verdict: uncheckable(budget, error),
    metLock: false,
  });
  return {
    admit: (candidate) => admit(candidate).catch((error) => failed(candidate, error)),
    foresee: (candidate, askProbe) => foresee(candidate, askProbe).catch((error) => failed(candidate, error)),
    async settled() {
      while (unfinished.size > 0) await Promise.all(unfinished);
    },
  };
}
