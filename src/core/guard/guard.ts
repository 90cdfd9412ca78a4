import type { Deadline } from "../../support/time/deadline.js";
import type { Budget } from "../model/budget.js";
import type { Pod } from "../model/pod.js";
import type { Decision, Request } from "../model/request.js";
import { allow, type Refusal, refusalFor, refuse, type Verdict } from "../model/verdict.js";
import { type Approval, isApproval } from "../protocol/approval.js";
import { approveUncounted } from "../protocol/uncounted.js";
import { PodSearch } from "./pod-search.js";
import { type GuardContext, leavingTimeToReserve, Review } from "./review.js";

export const MAX_IN_FLIGHT = 1_000;
const START_OVER = "start over";

export class Guard {
  /** The requests that are being decided. */
  readonly inFlight = new Set<Promise<unknown>>();

  constructor(private readonly context: GuardContext) {}

  /** Never rejects: whatever goes wrong is a refusal that names it. */
  decide(request: Request, deadline: Deadline): Promise<Decision<Approval | Refusal>> {
    const deciding = this.reviewUntilCurrent(request, deadline).catch((error) => ({ verdict: refusalFor(error) }));
    this.inFlight.add(deciding);
    return deciding.finally(() => this.inFlight.delete(deciding));
  }

  private async reviewUntilCurrent(request: Request, deadline: Deadline): Promise<Decision<Approval | Refusal>> {
    const { context } = this;
    if (request.action === "restart" && !request.restart) {
      const verdict = allow("NoRestart", "the update restarts no container");
      return await approveUncounted(context, request, { verdict }, false, deadline);
    }
    const search = new PodSearch(context.cluster, request);
    const progress = { metLock: false, waitedMs: 0 };
    const shortened = context.neverRefuse ? leavingTimeToReserve(context.clock, deadline) : undefined;
    try {
      for (;;) {
        const review = new Review(context, request, search, progress, shortened ?? deadline);
        const decision = await this.review(review, search);
        if (decision !== START_OVER) return await this.conclude(request, review, decision, deadline);
      }
    } finally {
      shortened?.release();
    }
  }

  /** One request, from its pod to its verdict. The first step that has a verdict ends the review. */
  private async review(review: Review, search: PodSearch): Promise<Decision | typeof START_OVER> {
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
    const decision = review.end(verdict);
    // An attempt has confirmed the pod that it approved. Any other verdict may be about a pod that has changed.
    return !isApproval(verdict) && (await search.mustStartOver(verdict)) ? START_OVER : decision;
  }

  /** Waives a refusal that is only to be reported, tells the turns of the outcome, and reserves a pod that had no count. */
  private async conclude(
    request: Request,
    review: Review,
    found: Decision,
    deadline: Deadline,
  ): Promise<Decision<Approval | Refusal>> {
    const { context } = this;
    const decision = review.waivedIfNotEnforced(found);
    const { verdict, pod, budgets = [], waived } = decision;
    if (pod && !request.dryRun) {
      if (waived || !review.wasQueued) context.waits.noteEnded(pod);
      if (verdict.allowed) this.noteApproved(pod, budgets);
    }
    if (!verdict.allowed || isApproval(verdict)) return { ...decision, verdict };

    const mayNotRefuse = budgets.filter(({ isEnforced }) => !isEnforced || context.neverRefuse);
    const isStalled = pod !== undefined && mayNotRefuse.some((budget) => context.podNotes.isStalled(budget, pod));
    return await approveUncounted(context, request, { ...decision, verdict }, isStalled, deadline);
  }

  private noteApproved(pod: Pod, budgets: readonly Budget[]): void {
    const { podNotes, waker, wakesControllers } = this.context;
    for (const budget of budgets) podNotes.noteApproved(budget, pod);
    if (wakesControllers && budgets.some((budget) => budget.retainsDeletedOwners)) {
      waker.wakeSuccessorOf(pod);
    }
  }

  private checkLoad(): Refusal | undefined {
    if (this.inFlight.size <= MAX_IN_FLIGHT) return undefined;
    return refuse("Overloaded", `more than ${MAX_IN_FLIGHT} requests are in flight. It lifts with a later try.`);
  }
}
