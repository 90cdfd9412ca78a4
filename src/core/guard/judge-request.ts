import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { isSamePod, type Pod } from "../budget/pod.js";
import { plain } from "../budget/text.js";
import { covering, triageBudgets, triagePod } from "../budget/triage.js";
import { allow, refusalFor, refuse, type Verdict } from "../budget/verdict.js";
import type { AnnotatePod } from "../cache/live.js";
import type { Cache } from "../counting/cache.js";
import type { Disruption } from "../protocol/candidate.js";
import { OUTDATED, uncheckable } from "../protocol/decide.js";
import type { Protocol } from "../protocol/protocol.js";
import type { Answer, Scheduler } from "../scheduling/scheduler.js";
import { exemptionOf } from "./exemptions.js";
import { findPod } from "./find-pod.js";
import { markPending } from "./pre-activities.js";
import { type Decision, effectOf, isDelete, type Request } from "./request.js";

/** The share of the deadline that a verdict may use when a refusal must still be turned into a reservation. */
export const TRIAL_SHARE = 0.75;
const MAX_STARTS = 5;

export interface JudgeOptions {
  readonly cache: Cache;
  readonly protocol: Pick<Protocol, "admit">;
  readonly scheduler: Scheduler;
  readonly annotatePod: AnnotatePod;
  readonly clock: Clock;
  /** Allow everything, and report what would have been refused. */
  readonly neverRefuse: boolean;
  /** Users whose deletes pass without a count. */
  readonly exemptDeletesBy: readonly string[];
  /** Set when there is too much in flight to start another count. */
  readonly overload: () => string | undefined;
}

export interface Judgement extends Decision {
  /** It came from the scheduler, so an approval is already reserved and a refusal has its place in the queue. */
  readonly counted?: boolean;
  /** The budget only reports its refusals. */
  readonly warnsOnly?: boolean;
}

/** Finds the pod and its budget, and gets their verdict. Whether that is enforced is the caller's business. */
export function createJudge(options: JudgeOptions): (request: Request, deadline: Deadline) => Promise<Judgement> {
  const { cache, protocol, scheduler, clock } = options;

  async function count(request: Request, disruption: Disruption): Promise<Answer> {
    const client = {
      user: request.user,
      isController: request.action === "delete" && disruption.pod.owner !== undefined,
    };
    if (request.dryRun) return await scheduler.predict(disruption, client, !request.skipProbe);
    let refused: Answer | undefined;
    const verdict = await protocol.admit(disruption, async (candidate) => {
      refused = await scheduler.schedule(candidate, client);
      return refused.verdict;
    });
    return { ...refused, verdict };
  }

  async function underBudgets(
    request: Request,
    pod: Pod,
    deadline: Deadline,
    liveRead?: Disruption["liveRead"],
  ): Promise<Judgement> {
    const budgets = covering(await cache.budgets(pod.namespace, deadline), pod);
    const triage = triageBudgets(pod, budgets);
    if (!triage) return { verdict: allow("NoBudget", "no budget covers the pod"), pod };
    const { budget, verdict, warnsOnly, overlap } = triage;

    async function ask(time: Deadline): Promise<Answer & { readonly counted?: boolean }> {
      const exempt = verdict?.allowed ? undefined : await exemptionOf(options, request, pod, budget, time);
      if (exempt) return { verdict: exempt };
      // Approving what Kubernetes is about to refuse would hold the budget for as long as the client retries.
      // It is only a courtesy, since Kubernetes applies its own budget anyway, so a failed read skips it.
      const native =
        request.action === "eviction" ? await cache.nativeRefusal(pod, time).catch(() => undefined) : undefined;
      const overload = options.overload();
      const settled = native ?? verdict ?? (overload === undefined ? undefined : refuse("Overloaded", overload));
      if (settled) return { verdict: settled };
      const isEnforced = !warnsOnly && !options.neverRefuse;
      const disruption = { ...effectOf(request), pod, budget, covering: budgets, isEnforced, deadline: time, liveRead };
      return { ...(await count(request, disruption)), counted: true };
    }
    const asking = warnsOnly ? within(clock, deadline.remaining() * TRIAL_SHARE, deadline.signal, ask) : ask(deadline);
    const answer = await asking.catch((error) => ({ verdict: uncheckable(budget, error) }));
    return { ...answer, pod, budget, overlap, warnsOnly };
  }

  function ownVerdict(request: Request, pod: Pod): Verdict | undefined {
    const verdict = triagePod(pod);
    if (verdict?.allowed || !isDelete(request) || !options.exemptDeletesBy.includes(request.user)) return verdict;
    return allow("ExemptUser", `deletes by ${plain(request.user)} are exempt from every budget`);
  }

  async function judgeOnce(request: Request, deadline: Deadline): Promise<Judgement> {
    const { found, guess } = findPod(cache, request, deadline);
    const early = guess && (await underBudgets(request, guess, deadline, found));
    // An attempt has confirmed the pod that it approved. Anything else stands only if the guess was right.
    if (early && ((early.counted && early.verdict.allowed) || isSamePod(await found, guess))) return early;
    const pod = await found;
    // An eviction whose UID precondition cannot hold will fail by itself, and needs no reservation.
    if (!pod || (request.uid && request.uid !== pod.uid))
      return { verdict: allow("PodNotFound", "the pod does not exist") };
    const verdict = ownVerdict(request, pod);
    if (!verdict) return await underBudgets(request, pod, deadline);
    return verdict.allowed || request.dryRun ? { verdict, pod } : await markPending(options, pod, verdict, deadline);
  }

  return async (request, deadline) => {
    try {
      let judgement = await judgeOnce(request, deadline);
      // A restart's reservation lasts until its containers restart, which those of the pod's successor never would.
      const uid = request.action === "restart" ? request.pod?.uid : request.uid;
      for (let starts = 1; judgement.verdict === OUTDATED && starts < MAX_STARTS; starts++) {
        judgement = await judgeOnce({ ...request, pod: undefined, uid }, deadline);
      }
      return judgement;
    } catch (error) {
      return {
        verdict: refusalFor(error, `pod ${request.namespace}/${request.name} cannot be checked: `),
        pod: request.pod,
      };
    }
  };
}
