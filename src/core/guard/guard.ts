import { type Deadline, within } from "../../support/time/deadline.js";
import { covering } from "../budget/triage.js";
import { allow, messageOf, refusalFor } from "../budget/verdict.js";
import type { Protocol } from "../protocol/protocol.js";
import type { Turns } from "../scheduling/turns.js";
import { createJudge, type Judgement, type JudgeOptions, TRIAL_SHARE } from "./judge-request.js";
import { type Decision, effectOf, type Request } from "./request.js";

export const MAX_IN_FLIGHT = 1_000;
/** Approvals that a budget's own policy gives, and so may take back if the other clusters cannot be told. */
const REVOCABLE: readonly string[] = ["Override", "UnhealthyPod"];
/** Nothing will replace these pods, so they are not expected once they have gone. */
const UNWANTED: readonly string[] = ["OwnerDeleted", "JobStopped"];

export interface GuardOptions extends Omit<JudgeOptions, "overload"> {
  readonly protocol: Pick<Protocol, "admit" | "reserveUncounted">;
  readonly turns: Pick<Turns, "noteSettled">;
}

export interface Guard {
  /** Never rejects: whatever goes wrong is a refusal that names it. */
  decide(request: Request, deadline: Deadline): Promise<Decision>;
}

export function createGuard(options: GuardOptions): Guard {
  const { protocol, turns, cache, clock, neverRefuse } = options;
  let inFlight = 0;
  const judge = createJudge({
    ...options,
    overload: () =>
      inFlight > MAX_IN_FLIGHT
        ? `more than ${MAX_IN_FLIGHT} requests are in flight. It lifts with a later try.`
        : undefined,
  });

  function waive(judgement: Judgement): Judgement {
    const { verdict, warnsOnly } = judgement;
    if (verdict.allowed || !(neverRefuse || (warnsOnly && verdict.reason !== "NativeBudget"))) return judgement;
    const why = neverRefuse ? "--dry-run is set" : "the budget has enforcement: Warn";
    const waiver = allow("NotEnforced", `${why}; would have refused: ${verdict.message}`);
    return { ...judgement, verdict: waiver, waived: verdict, counted: false, queue: undefined };
  }

  async function reserve(request: Request, judgement: Judgement, deadline: Deadline): Promise<Decision> {
    const { verdict, pod, budget } = judgement;
    const goesAnyway = neverRefuse || judgement.warnsOnly === true || !REVOCABLE.includes(verdict.reason);
    const effect = { ...effectOf(request), isUnwanted: UNWANTED.includes(verdict.reason) };
    const disruption = { ...effect, namespace: request.namespace, pod: pod ?? request.name, budget, goesAnyway };
    try {
      await within(clock, deadline.remaining() * 0.9, deadline.signal, (time) =>
        protocol.reserveUncounted(disruption, time),
      );
      return judgement;
    } catch (error) {
      if (goesAnyway) return { ...judgement, writeError: `the pod is not reserved yet: ${messageOf(error)}` };
      return { ...judgement, verdict: refusalFor(error, "the pod may go, but the other clusters cannot be told: ") };
    }
  }

  async function decide(request: Request, deadline: Deadline): Promise<Decision> {
    const judging = neverRefuse
      ? within(clock, deadline.remaining() * TRIAL_SHARE, deadline.signal, (time) => judge(request, time))
      : judge(request, deadline);
    const judgement = waive(await judging);
    const { verdict, pod, counted } = judgement;
    if (request.dryRun || counted) return judgement;
    if (pod) turns.noteSettled(pod);
    if (!verdict.allowed || verdict.reason === "NoBudget" || verdict.reason === "PodNotFound") return judgement;
    // An exempt delete is reported on its budget, and is nobody's business if it has none.
    const budgets =
      pod && verdict.reason === "ExemptUser"
        ? covering(cache.mirrors.XPodDisruptionBudget.list(pod.namespace), pod)
        : [];
    return await reserve(request, { budget: budgets[0], ...judgement }, deadline);
  }

  return {
    async decide(request, deadline) {
      if (request.action === "restart" && !request.restart)
        return { verdict: allow("NoRestart", "the update restarts no container") };
      inFlight++;
      try {
        return await decide(request, deadline);
      } finally {
        inFlight--;
      }
    },
  };
}
