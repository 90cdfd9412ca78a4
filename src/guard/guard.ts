import type { Pod } from "../budget/pod.js";
import { covering, triageBudgets, triagePod } from "../budget/triage.js";
import { allow, refusalFor, refuse, type Verdict } from "../budget/verdict.js";
import type { Context } from "../protocol/context.js";
import type { MarkPod } from "../protocol/ports.js";
import { createCounter } from "../scheduling/scheduler.js";
import { type Deadline, within } from "../time/deadline.js";
import { findPod } from "./find-pod.js";
import { markPending } from "./pre-activities.js";
import type { Decision, Request } from "./request.js";
import { reserveUncounted } from "./uncounted.js";

export const MAX_IN_FLIGHT = 1_000;
/** The share of the deadline that a verdict may use when a refusal must still be turned into a reservation. */
const TRIAL_SHARE = 0.75;

export interface GuardOptions extends Context {
  /** Allow everything, and report what would have been refused. */
  readonly neverRefuse: boolean;
  readonly markPod: MarkPod;
}

export interface Guard {
  /** Never rejects: any trouble is a refusal that names it. */
  decide(request: Request, deadline: Deadline): Promise<Decision>;
  /** Resolves when what was refused has been withdrawn and unlocked. */
  settled(): Promise<unknown>;
}

export function createGuard(options: GuardOptions): Guard {
  const { cache, clock, neverRefuse } = options;
  const counter = createCounter(options);
  let inFlight = 0;

  function waive(request: Request, decision: Decision, deadline: Deadline): Promise<Decision> {
    const why = neverRefuse ? "--dry-run is set" : "the budget has enforcement: Warn";
    const verdict = allow("NotEnforced", `${why}; would have refused: ${decision.verdict.message}`);
    return reserveUncounted(options, request, { ...decision, verdict, waived: decision.verdict }, deadline);
  }

  async function underBudgets(
    request: Request,
    pod: Pod,
    deadline: Deadline,
    confirmed?: Promise<boolean>,
  ): Promise<Decision> {
    const budgets = covering(await cache.budgets(pod.namespace, deadline), pod);
    const triage = triageBudgets(pod, budgets);
    if (!triage) return { verdict: allow("NoBudget", "no budget covers the pod"), pod };
    const { budget, verdict, warnsOnly, overlap } = triage;
    const decided = (outcome: Verdict): Decision => ({ verdict: outcome, pod, budget, overlap });

    const lenient = warnsOnly || neverRefuse;
    const count = async (time: Deadline): Promise<Decision & { readonly counted?: boolean }> => {
      if (!verdict?.allowed && (await cache.isBeingDeleted(pod.namespace, time))) {
        return decided(allow("NamespaceDeleted", "the namespace is being deleted"));
      }
      // Approving what Kubernetes is about to refuse would hold the budget for as long as the client retries.
      // It is only a courtesy, since Kubernetes applies its own budget anyway, so a failed read skips it.
      const doomed = request.action === "eviction" ? cache.nativeRefusal(pod, time).catch(() => undefined) : undefined;
      const settled = (await doomed) ?? verdict;
      if (settled) return decided(settled);
      if (inFlight > MAX_IN_FLIGHT) {
        return decided(
          refuse("Overloaded", `more than ${MAX_IN_FLIGHT} requests are in flight. It lifts with a later try.`),
        );
      }
      const candidate = { pod, budget, collection: request.action === "collection-delete", deadline: time, confirmed };
      const answer = await (request.dryRun ? counter.foresee(candidate, !request.skipProbe) : counter.admit(candidate));
      return { ...decided(answer.verdict), metLock: answer.metLock, counted: true };
    };
    const { counted, ...decision } = await (lenient
      ? within(clock, deadline.remaining() * TRIAL_SHARE, deadline.signal, count)
      : count(deadline)
    ).catch((error) => ({ ...decided(refusalFor(error)), counted: false }));

    if ((await confirmed) === false) return decision;
    if (decision.verdict.allowed)
      return counted ? decision : await reserveUncounted(options, request, decision, deadline);
    const waivable = warnsOnly && decision.verdict.reason !== "NativeBudget";
    return waivable ? await waive(request, decision, deadline) : decision;
  }

  async function judgeRequest(request: Request, deadline: Deadline): Promise<Decision> {
    const { found, guess } = findPod(cache, request, deadline);
    const early = guess && (await underBudgets(request, guess.pod, deadline, guess.confirmed));
    if (early && (await guess.confirmed)) return early;
    const pod = await found;
    // An eviction whose UID precondition cannot hold will fail by itself, and needs no reservation.
    if (!pod || (request.uid && request.uid !== pod.uid))
      return { verdict: allow("PodNotFound", "the pod does not exist") };
    const verdict = triagePod(pod);
    if (verdict?.allowed) return await reserveUncounted(options, request, { verdict, pod }, deadline);
    if (verdict) return request.dryRun ? { verdict, pod } : await markPending(options, pod, verdict, deadline);
    return await underBudgets(request, pod, deadline);
  }

  return {
    settled: counter.settled,
    async decide(request, deadline) {
      inFlight++;
      try {
        const decision = await judgeRequest(request, deadline).catch(
          (error): Decision => ({
            verdict: refusalFor(error, `pod ${request.namespace}/${request.name} cannot be checked: `),
            pod: request.pod,
          }),
        );
        return neverRefuse && !decision.verdict.allowed ? await waive(request, decision, deadline) : decision;
      } finally {
        inFlight--;
      }
    },
  };
}
