import type { Clock } from "../../support/time/clock.js";
import { Countdown, type Deadline } from "../../support/time/deadline.js";
import type { Budget } from "../budget/budget.js";
import { assertInvariant } from "../budget/invariant.js";
import type { Pod } from "../budget/pod.js";
import { plain } from "../budget/text.js";
import { covering, overrideOf, type Triage, triageBudgets, triagePod } from "../budget/triage.js";
import { allow, messageOf, refusalFor, refuse, type Verdict } from "../budget/verdict.js";
import type { AnnotatePod } from "../cache/live.js";
import type { Cache } from "../counting/cache.js";
import type { Disruption } from "../protocol/candidate.js";
import type { Protocol } from "../protocol/protocol.js";
import { uncheckable } from "../protocol/refusals.js";
import type { PodNotes } from "../scheduling/pod-notes.js";
import type { Progress } from "../scheduling/request-queue.js";
import type { Answer, Scheduler } from "../scheduling/scheduler.js";
import type { Client } from "../scheduling/tries.js";
import { budgetsThatHold, exemptionOf, mayBeCollector, OWNER_DELETED } from "./exemptions.js";
import { type CollectorRetries, orderRefusal, podsAhead } from "./held-pods.js";
import type { PodSearch } from "./pod-search.js";
import { markPending } from "./pre-activities.js";
import { type Decision, effectOf, isDelete, type Request } from "./request.js";

/** The share of the deadline that a verdict may use when a refusal must still be turned into a reservation. */
export const TRIAL_SHARE = 0.75;

export interface ReviewOptions {
  readonly cache: Cache;
  readonly protocol: Pick<Protocol, "admit">;
  readonly scheduler: Scheduler;
  readonly podNotes: PodNotes;
  readonly collectorRetries: CollectorRetries;
  readonly annotatePod: AnnotatePod;
  readonly clock: Clock;
  /** Allow everything, and report what would have been refused. */
  readonly neverRefuse: boolean;
  /** Users whose deletes pass without a count. */
  readonly exemptDeletesBy: readonly string[];
}

/** A verdict, before anyone has asked whether it is enforced. */
export interface Judgement extends Decision {
  /** It came from the scheduler, so an approval is already reserved and a refusal has its place in the queue. */
  readonly isCounted: boolean;
  /** The budget only reports its refusals. */
  readonly warnsOnly: boolean;
}

function found<T>(value: T | undefined, what: string): T {
  if (value === undefined) throw new Error(`a step of the review ran before ${what} was found`);
  return value;
}

/** The steps of one request, which guard.ts puts in order. Each gives a verdict, or leaves it to the next. */
export class Review {
  private readonly options: ReviewOptions;
  private readonly request: Request;
  private readonly search: PodSearch;
  private readonly progress: Progress;
  private deadline: Deadline;
  private trial: Countdown | undefined;
  private foundPod: Pod | undefined;
  private covering: readonly Budget[] = [];
  private foundTriage: Triage | undefined;
  /** What the scheduler said, if the request got that far. */
  private answer: Answer | undefined;
  /** Set if the pod's owner has been deleted and a budget holds it: the pods that must go before it. */
  private heldBehind: readonly Pod[] | undefined;
  private alsoNoRoom: string | undefined;
  private writeError: string | undefined;

  constructor(options: ReviewOptions, request: Request, search: PodSearch, progress: Progress, deadline: Deadline) {
    this.options = options;
    this.request = request;
    this.search = search;
    this.progress = progress;
    this.deadline = deadline;
  }

  private get pod(): Pod {
    return found(this.foundPod, "the pod");
  }

  private get triage(): Triage {
    return found(this.foundTriage, "the budget");
  }

  async findPod(): Promise<Verdict | undefined> {
    this.foundPod = await this.search.find(this.deadline);
    return this.foundPod ? undefined : allow("PodNotFound", "the pod does not exist");
  }

  /** What the pod's own state settles, or the user who asks, whatever any budget says. */
  async checkPod(): Promise<Verdict | undefined> {
    const { request, pod } = this;
    const verdict = triagePod(pod);
    if (verdict?.allowed) return verdict;
    if (isDelete(request) && this.options.exemptDeletesBy.includes(request.user)) {
      return allow("ExemptUser", `deletes by ${plain(request.user)} are exempt from every budget`);
    }
    if (!verdict || request.dryRun) return verdict;

    try {
      await markPending(this.options, pod, this.deadline);
      return verdict;
    } catch (error) {
      this.writeError = messageOf(error);
      return refuse("PreActivity", `${verdict.message} The pod could not be marked: ${this.writeError}`);
    }
  }

  async findBudget(): Promise<Verdict | undefined> {
    const { cache, clock } = this.options;
    const { pod } = this;
    try {
      this.covering = covering(await cache.budgets(pod.namespace, this.deadline), pod);
    } catch (error) {
      // No budget could refuse this pod, so it need not wait until they can be read.
      const override = overrideOf(pod);
      if (override) return override;
      throw error;
    }
    const triage = triageBudgets(pod, this.covering, isDelete(this.request));
    if (!triage) return allow("NoBudget", "no budget covers the pod");

    const isEnforced = this.covering.some(({ suspended, warnsOnly }) => !suspended && !warnsOnly);
    const isLenient = triage.warnsOnly || triage.budgets.some(({ warnsOnly, suspended }) => warnsOnly || suspended);
    assertInvariant(11, !(isEnforced && isLenient), "a budget that refuses nothing would decide for one that does");
    this.foundTriage = triage;
    if (triage.warnsOnly) {
      this.trial = new Countdown(clock, this.deadline.remaining() * TRIAL_SHARE, this.deadline.signal);
      this.deadline = this.trial;
    }
    return undefined;
  }

  async checkExemptions(): Promise<Verdict | undefined> {
    const { options, request, pod, deadline } = this;
    const { budgets, verdict } = this.triage;
    if (verdict?.allowed) return undefined;
    const exemption = await exemptionOf(options, request, pod, budgets, deadline);
    if (exemption !== OWNER_DELETED) return exemption;

    const holding = triageBudgets(pod, await budgetsThatHold(options, budgets, pod, deadline), isDelete(request));
    if (!holding) return exemption;
    this.foundTriage = holding;
    this.heldBehind = podsAhead(options.cache.mirrors.Pod, holding.budgets[0], pod);
    return holding.verdict ?? orderRefusal(holding.budgets[0], this.heldBehind);
  }

  /** Approving what Kubernetes is about to refuse would hold the budget for as long as the client retries. */
  async checkNativeBudgets({ mayCount }: { readonly mayCount: boolean }): Promise<Verdict | undefined> {
    if (this.request.action !== "eviction") return undefined;
    // It is only a courtesy, since Kubernetes applies its own budget anyway, so a failed read skips it.
    const refusal = await this.options.cache.nativeRefusal(this.pod, this.deadline).catch(() => undefined);
    if (!refusal) return undefined;

    // A client should hear of both budgets at once. From x-pdb it would have heard only of ours.
    const disruption = this.disruption();
    if (mayCount && disruption.isEnforced && !this.triage.verdict) {
      const { verdict } = await this.options.scheduler.predict(disruption, this.client(), false);
      if (verdict.reason === "NoRoom") this.alsoNoRoom = verdict.message;
    }
    return refusal;
  }

  /** What the budget settles without a count. */
  checkBudget(): Verdict | undefined {
    return this.triage.verdict;
  }

  checkStalled(): Verdict | undefined {
    return this.options.podNotes.stalledRefusal(this.disruption());
  }

  async count(): Promise<Verdict> {
    const { protocol, scheduler } = this.options;
    const { request } = this;
    const disruption = this.disruption();
    const client = this.client();
    if (request.dryRun) {
      this.answer = await scheduler.predict(disruption, client, !request.skipProbe);
      return this.answer.verdict;
    }

    let refused: Answer | undefined;
    const verdict = await protocol.admit(disruption, async (candidate) => {
      refused = await scheduler.schedule(candidate, client, this.progress);
      return refused.verdict;
    });
    this.answer = { ...refused, verdict };
    return verdict;
  }

  /** The refusal for a step that failed. */
  refusalFor(error: unknown): Verdict {
    if (this.foundTriage) return uncheckable(this.foundTriage.budgets[0], error);
    // What was found may be only a guess, so the pod is known no better than the request tells.
    this.foundPod = this.request.pod;
    return refusalFor(error, `pod ${this.request.namespace}/${this.request.name} cannot be checked: `);
  }

  /** Ends the review, and gives all that it found. */
  conclude(verdict: Verdict): Judgement {
    this.trial?.release();
    return {
      verdict,
      pod: this.foundPod,
      budget: this.answer?.budget ?? this.foundTriage?.budgets[0],
      budgets: this.foundTriage?.budgets,
      hasSeveralBudgets: this.covering.filter(({ suspended }) => !suspended).length > 1,
      retryAfterSeconds: verdict.allowed ? undefined : this.collectorsRetry(),
      warnsOnly: this.foundTriage?.warnsOnly ?? false,
      isCounted: this.answer !== undefined,
      ...this.progress,
      queue: this.answer?.queue,
      rows: this.answer?.rows,
      alsoNoRoom: this.alsoNoRoom,
      writeError: this.writeError,
    };
  }

  private disruption(): Disruption {
    const { action } = this.request;
    const withAction = (budget: Budget): Budget => ({
      ...budget,
      action: action === "collection-delete" ? "delete" : action,
    });
    const [first, ...others] = this.triage.budgets;
    return {
      ...effectOf(this.request),
      pod: this.pod,
      budgets: [withAction(first), ...others.map(withAction)],
      covering: this.covering,
      isEnforced: !this.triage.warnsOnly && !this.options.neverRefuse,
      deadline: this.deadline,
      liveRead: this.search.liveRead(),
    };
  }

  private client(): Client {
    const { user, action } = this.request;
    // A deleted owner has no controller to wake.
    return { user, isController: action === "delete" && this.pod.owner !== undefined && !this.heldBehind };
  }

  private collectorsRetry(): number | undefined {
    const { request, heldBehind } = this;
    if (!heldBehind || !isDelete(request) || !mayBeCollector(request) || request.dryRun) return undefined;
    return this.options.collectorRetries.secondsFor(this.pod, heldBehind.length);
  }
}
