import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import type { Budget } from "../budget/budget.js";
import { covering } from "../budget/triage.js";
import { allow, messageOf } from "../budget/verdict.js";
import type { Cache } from "../counting/cache.js";
import type { Protocol } from "../protocol/protocol.js";
import { type Decision, effectOf, type Request } from "./request.js";
import type { Judgement } from "./review.js";

/** Nothing will replace these pods, so they are not expected once they have gone. */
const UNWANTED: readonly string[] = ["OwnerDeleted", "JobStopped"];
/** No count could include these pods. */
const UNCOVERED: readonly string[] = ["NoBudget", "PodNotFound"];

export interface EnforcementOptions {
  readonly protocol: Pick<Protocol, "reserveUncounted">;
  readonly cache: Pick<Cache, "mirrors">;
  readonly clock: Clock;
  readonly neverRefuse: boolean;
}

/** Turns a refusal that is only to be reported into an approval, which is then reserved like any uncounted one. */
export function waiveIfNotEnforced(judgement: Judgement, neverRefuse: boolean): Judgement {
  const { verdict, warnsOnly } = judgement;
  if (verdict.allowed) return judgement;
  // A native budget is not ours to put on trial.
  const isOnTrial = warnsOnly && verdict.reason !== "NativeBudget";
  if (!neverRefuse && !isOnTrial) return judgement;

  const why = neverRefuse ? "--dry-run is set" : "the budget has enforcement: Warn";
  const waiver = allow("NotEnforced", `${why}; would have refused: ${verdict.message}`);
  return { ...judgement, verdict: waiver, waived: verdict, isCounted: false, queue: undefined };
}

/** An exempt delete or an override may pass with no budget read. It is reported on the pod's, if the cache has one. */
function budgetOf({ cache }: EnforcementOptions, { verdict, pod, budget }: Judgement): Budget | undefined {
  if (budget || !pod || !["ExemptUser", "Override"].includes(verdict.reason)) return budget;
  return covering(cache.mirrors.XPodDisruptionBudget.list(pod.namespace), pod)[0];
}

/**
 * Makes an approval that had no count visible to the other clusters (invariant 2). It stands even if that fails: a
 * way out is for when something is broken, and that may be the Lease, or the owner whose member is to be stored.
 */
export async function reserveWithoutCount(
  options: EnforcementOptions,
  request: Request,
  approval: Judgement,
  deadline: Deadline,
): Promise<Decision> {
  const { protocol, clock } = options;
  const { verdict, pod } = approval;
  if (UNCOVERED.includes(verdict.reason)) return approval;

  const decision = { ...approval, budget: budgetOf(options, approval) };
  const disruption = {
    ...effectOf(request),
    namespace: request.namespace,
    pod: pod ?? request.name,
    budget: decision.budget,
    isUnwanted: UNWANTED.includes(verdict.reason),
  };
  try {
    await within(clock, deadline.remaining() * 0.9, deadline.signal, (time) =>
      protocol.reserveUncounted(disruption, time),
    );
    return decision;
  } catch (error) {
    return { ...decision, writeError: `the pod is not reserved yet: ${messageOf(error)}` };
  }
}
