import { Countdown, type Deadline } from "../../support/time/deadline.js";
import { reach } from "../budget/rare-branches.js";
import { allow, refuse, type Verdict } from "../budget/verdict.js";
import type { Progress } from "../scheduling/request-queue.js";
import type { SuccessorWaker } from "../scheduling/successor-waker.js";
import type { Tries } from "../scheduling/tries.js";
import { type EnforcementOptions, reserveWithoutCount, waiveIfNotEnforced } from "./enforcement.js";
import { PodSearch } from "./pod-search.js";
import type { Decision, Request } from "./request.js";
import { type Judgement, Review, type ReviewOptions, TRIAL_SHARE } from "./review.js";

export const MAX_IN_FLIGHT = 1_000;
const START_OVER = "start over";

export type GuardOptions = ReviewOptions &
  EnforcementOptions & {
    readonly tries: Pick<Tries, "noteSettled">;
    readonly successorWaker: Pick<SuccessorWaker, "noteApproved">;
  };

export class Guard {
  private readonly options: GuardOptions;
  private inFlight = 0;

  constructor(options: GuardOptions) {
    this.options = options;
  }

  /** Never rejects: whatever goes wrong is a refusal that names it. */
  async decide(request: Request, deadline: Deadline): Promise<Decision> {
    if (request.action === "restart" && !request.restart) {
      return { verdict: allow("NoRestart", "the update restarts no container") };
    }
    const { cache, clock, neverRefuse } = this.options;
    const trial = neverRefuse ? new Countdown(clock, deadline.remaining() * TRIAL_SHARE, deadline.signal) : undefined;
    const search = new PodSearch(cache, request);
    const progress = { metLock: false, waitedMs: 0 };
    this.inFlight++;
    try {
      for (;;) {
        const decision = await this.review(request, search, progress, trial ?? deadline, deadline);
        if (decision !== START_OVER) return decision;
      }
    } finally {
      this.inFlight--;
      trial?.release();
    }
  }

  /** One request, from its pod to its answer. The first step that has a verdict settles it. */
  private async review(
    request: Request,
    search: PodSearch,
    progress: Progress,
    timeForVerdict: Deadline,
    deadline: Deadline,
  ): Promise<Decision | typeof START_OVER> {
    const review = new Review(this.options, request, search, progress, timeForVerdict);
    let verdict: Verdict | undefined;
    try {
      verdict = await review.findPod();
      verdict ??= await review.checkPod();
      verdict ??= await review.findBudget();
      verdict ??= await review.checkExemptions();
      verdict ??= await review.checkNativeBudgets({ mayCount: !this.checkLoad() });
      verdict ??= review.checkBudget();
      verdict ??= review.checkStalled();
      verdict ??= this.checkLoad();
      verdict ??= await review.count();
    } catch (error) {
      verdict = review.refusalFor(error);
    }
    const judgement = review.conclude(verdict);

    // An attempt has confirmed the pod that it approved. Any other verdict may be about a pod that has changed.
    const isConfirmed = judgement.isCounted && verdict.allowed;
    if (!isConfirmed && (await search.mustStartOver(verdict))) return START_OVER;

    const decision = waiveIfNotEnforced(judgement, this.options.neverRefuse);
    return request.dryRun ? decision : await this.record(request, decision, deadline);
  }

  /** Tells the queue what the scheduler has not seen, and reserves an approval that had no count. */
  private async record(request: Request, decision: Judgement, deadline: Deadline): Promise<Decision> {
    const { tries, podNotes, successorWaker, neverRefuse } = this.options;
    const { verdict, pod, budgets = [], isCounted } = decision;
    if (pod && !isCounted) tries.noteSettled(pod);
    if (!verdict.allowed) return decision;
    if (pod) for (const budget of budgets) podNotes.noteApproved(budget, pod);
    if (pod && budgets.some(({ holdsDeletedOwners }) => holdsDeletedOwners)) successorWaker.noteApproved(pod);
    if (isCounted) return decision;

    // Where we may not refuse a stalled pod, its reservation can lapse only if it is let go without a new one.
    if (pod && budgets.some((budget) => (budget.isIdle || neverRefuse) && podNotes.isStalled(budget, pod))) {
      reach("a stalled approval is not reserved again");
      return decision;
    }
    return await reserveWithoutCount(this.options, request, decision, deadline);
  }

  private checkLoad(): Verdict | undefined {
    if (this.inFlight <= MAX_IN_FLIGHT) return undefined;
    return refuse("Overloaded", `more than ${MAX_IN_FLIGHT} requests are in flight. It lifts with a later try.`);
  }
}
