import { titleOf } from "../budget/budget.js";
import { allow } from "../budget/verdict.js";
import type { Context } from "./context.js";
import { type Answer, createLine, type Line } from "./line.js";
import { look } from "./look.js";
import { uncheckable } from "./outcome.js";
import type { Claim } from "./ports.js";
import { probeRefusal } from "./probe.js";

const REPEAT_MS = 5_000;
const MAX_IDLE_LINES = 4_096;

/** Decides the claims that need a count of the fleet. */
export interface Counter {
  admit(claim: Claim): Promise<Answer>;
  /** The verdict that `admit` would give now. It writes nothing. */
  foresee(claim: Claim, askProbe: boolean): Promise<Answer>;
  /** Resolves when what was refused has been withdrawn and unlocked. */
  settled(): Promise<unknown>;
}

export function createCounter(context: Context): Counter {
  const { clock, table } = context;
  const lines = new Map<string, Line>();
  const approved = new Map<string, { readonly at: number; readonly reservationId: string }>();
  const unfinished = new Set<Promise<unknown>>();

  function track(work: Promise<unknown>): void {
    unfinished.add(work);
    void work.finally(() => unfinished.delete(work));
  }

  function lineOf({ budget }: Claim): Line {
    if (lines.size > MAX_IDLE_LINES) for (const [uid, line] of lines) if (line.isIdle()) lines.delete(uid);
    const line = lines.get(budget.uid) ?? createLine(context, track);
    lines.set(budget.uid, line);
    return line;
  }

  /** The reservation has stood since the approval, so every count in between has left this pod out. */
  async function isRepeat({ pod, collection, deadline }: Claim): Promise<boolean> {
    for (const [uid, { at }] of approved) {
      if (clock.now() - at <= REPEAT_MS) break;
      approved.delete(uid);
    }
    const earlier = approved.get(pod.uid);
    return earlier !== undefined && (await table.renew(pod.namespace, earlier.reservationId, collection, deadline));
  }

  async function admit(claim: Claim): Promise<Answer> {
    if (await isRepeat(claim)) {
      return { verdict: allow("Repeat", `${titleOf(claim.budget)} approved this pod a moment ago`), metLock: false };
    }
    const answer = await lineOf(claim).join(claim);
    if (answer.reservationId) {
      approved.delete(claim.pod.uid);
      approved.set(claim.pod.uid, { at: clock.now(), reservationId: answer.reservationId });
    }
    return answer;
  }

  async function foresee({ budget, pod, deadline }: Claim, askProbe: boolean): Promise<Answer> {
    const { verdict } = (await look(context, { budget, pods: [pod], deadline })).outcomeFor(pod);
    const objection = verdict.allowed && askProbe ? await probeRefusal(context, budget, pod, deadline) : undefined;
    return { verdict: objection ?? verdict, metLock: false };
  }

  const failed = ({ budget }: Claim, error: unknown): Answer => ({
    verdict: uncheckable(budget, error),
    metLock: false,
  });
  return {
    admit: (claim) => admit(claim).catch((error) => failed(claim, error)),
    foresee: (claim, askProbe) => foresee(claim, askProbe).catch((error) => failed(claim, error)),
    async settled() {
      while (unfinished.size > 0) await Promise.all(unfinished);
    },
  };
}
