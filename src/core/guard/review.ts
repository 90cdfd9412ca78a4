import { messageOf } from "../../support/errors.js";
import type { Clock } from "../../support/time/clock.js";
import { Countdown, type Deadline, within } from "../../support/time/deadline.js";
import { nativeRefusal, uncheckable } from "../messages/refusals.js";
import type { Budget } from "../model/budget.js";
import { PENDING_DISRUPTION, type Pod } from "../model/pod.js";
import { type Decision, isDelete, type Request } from "../model/request.js";
import { plain } from "../model/text.js";
import { allow, assertInvariant, refusalFor, refuse, type Verdict } from "../model/verdict.js";
import { ChangeCheck, type Disruption } from "../protocol/disruption.js";
import type { Queue } from "../queue/queue.js";
import type { Progress } from "../queue/request-queue.js";
import type { Waker, WakerContext } from "../queue/waker.js";
import { covering, overrideOf, type Triage, triageBudgets, triagePod } from "../rules/triage.js";
import { exemptionOf, mayBeCollector, OWNER_DELETED } from "./exemptions.js";
import type { PodSearch } from "./pod-search.js";
import { budgetsThatRetain, type CollectorRetries, orderRefusal, podsAhead } from "./retained-pods.js";

export interface GuardContext extends WakerContext {
  readonly queue: Queue;
  readonly waker: Waker;
  readonly collectorRetries: CollectorRetries;
  readonly wakesControllers: boolean;
  /** Allow everything, and report what would have been refused. */
  readonly neverRefuse: boolean;
  /** Users whose deletes pass without a count. */
  readonly exemptDeletesBy: readonly string[];
}

/** For a verdict that is not enforced, since a refusal must then still be turned into a reservation. */
export function leavingTimeToReserve(clock: Clock, deadline: Deadline): Countdown {
  return new Countdown(clock, deadline.remaining() * 0.75, deadline.signal);
}

function found<T>(value: T | undefined, what: string): T {
  if (value === undefined) throw new Error(`a step of the review ran before ${what} was found`);
  return value;
}

/** The steps of one request, which guard.ts puts in order. Each gives a verdict, or leaves it to the next. */
export class Review {
  /** The queue has decided the request, so a refusal has its position there. */
  wasQueued = false;
  private shortened: Countdown | undefined;
  private foundPod: Pod | undefined;
  private covering: readonly Budget[] = [];
  private foundTriage: Triage | undefined;
  /** What the steps have found beside the verdict. */
  private details: Omit<Decision, "verdict"> = {};
  /** Set if the pod's owner has been deleted and a budget retains it: the pods that must go before it. */
  private retainedBehind: readonly Pod[] | undefined;

  constructor(
    private readonly context: GuardContext,
    private readonly request: Request,
    private readonly search: PodSearch,
    private readonly progress: Progress,
    private deadline: Deadline,
  ) {}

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
    if (isDelete(request) && this.context.exemptDeletesBy.includes(request.user)) {
      return allow("ExemptUser", `deletes by ${plain(request.user)} are exempt from every budget`);
    }
    if (!verdict || request.dryRun || pod.marks?.[PENDING_DISRUPTION] === "true") return verdict;

    // Tells the pod's owner that a disruption waits for its pre-activities.
    const { clock, annotatePod } = this.context;
    const mark = (call: Deadline): Promise<void> => annotatePod(pod, { [PENDING_DISRUPTION]: "true" }, call);
    try {
      await within(clock, this.deadline.remaining() / 2, this.deadline.signal, mark);
      return verdict;
    } catch (error) {
      this.details = { writeError: messageOf(error) };
      return refuse("PreActivity", `${verdict.message} The pod could not be marked: ${messageOf(error)}`);
    }
  }

  async findBudget(): Promise<Verdict | undefined> {
    const { cluster, clock } = this.context;
    const { pod } = this;
    try {
      this.covering = covering(await cluster.budgets(pod.namespace, this.deadline), pod);
    } catch (error) {
      // No budget could refuse this pod, so it need not wait until they can be read.
      const override = overrideOf(pod);
      if (override) return override;
      throw error;
    }
    const triage = triageBudgets(pod, this.covering, isDelete(this.request));
    if (!triage) return allow("NoBudget", "no budget covers the pod");

    const isEnforced = this.covering.some((budget) => budget.isEnforced);
    const isLenient = triage.warnsOnly || triage.budgets.some((budget) => !budget.isEnforced);
    assertInvariant(11, !(isEnforced && isLenient), "a budget that is not enforced would decide for one that is");
    this.foundTriage = triage;
    if (triage.warnsOnly) {
      this.shortened = leavingTimeToReserve(clock, this.deadline);
      this.deadline = this.shortened;
    }
    return undefined;
  }

  async checkExemptions(): Promise<Verdict | undefined> {
    const { request, pod, deadline } = this;
    const { cluster } = this.context;
    const { budgets, verdict } = this.triage;
    if (verdict?.allowed) return undefined;
    const exemption = await exemptionOf(cluster, request, pod, budgets, deadline);
    if (exemption !== OWNER_DELETED) return exemption;

    const retaining = triageBudgets(pod, await budgetsThatRetain(cluster, budgets, pod, deadline), isDelete(request));
    if (!retaining) return exemption;
    this.foundTriage = retaining;
    this.retainedBehind = podsAhead(cluster.caches.Pod, retaining.budgets[0], pod);
    return retaining.verdict ?? orderRefusal(retaining.budgets[0], this.retainedBehind);
  }

  /** Approving what Kubernetes is about to refuse would hold the budget for as long as the client retries. */
  async checkNativeBudgets({ mayCount }: { readonly mayCount: boolean }): Promise<Verdict | undefined> {
    if (this.request.action !== "eviction") return undefined;
    // It is only a courtesy, since Kubernetes applies its own budget anyway, so a failed read skips it.
    const refusal = await this.nativeRefusal().catch(() => undefined);
    if (!refusal) return undefined;

    // A client should hear of both budgets at once. From the Go original it would have heard only of ours.
    if (mayCount && this.isEnforced() && !this.triage.verdict) {
      const { verdict } = await this.context.queue.predict(this.disruption(), false);
      if (verdict.reason === "NoRoom") this.details = { alsoNoRoom: verdict.message };
    }
    return refusal;
  }

  /** What the budget settles without a count. */
  checkBudget(): Verdict | undefined {
    return this.triage.verdict;
  }

  checkStalled(): Verdict | undefined {
    return this.context.podNotes.stalledRefusal(this.pod, this.triage.budgets, this.isEnforced());
  }

  async count(): Promise<Verdict> {
    const { queue } = this.context;
    const { dryRun, skipProbe } = this.request;
    const disruption = this.disruption();
    const decision = await (dryRun ? queue.predict(disruption, !skipProbe) : queue.submit(disruption, this.progress));
    this.details = decision;
    this.wasQueued = true;
    return decision.verdict;
  }

  /** The refusal for a step that failed. */
  refusalFor(error: unknown): Verdict {
    if (this.foundTriage) return uncheckable(this.foundTriage.budgets[0], error);
    // What was found may be only a guess, so the pod is known no better than the request tells.
    this.foundPod = this.request.pod;
    return refusalFor(error, `pod ${this.request.namespace}/${this.request.name} cannot be checked: `);
  }

  /** Gives all that the review has found. */
  end(verdict: Verdict): Decision {
    this.shortened?.release();
    return {
      ...this.details,
      ...this.progress,
      verdict,
      pod: this.foundPod,
      budget: this.details.budget ?? this.foundTriage?.budgets[0] ?? this.unreadBudget(verdict),
      budgets: this.foundTriage?.budgets,
      hasSeveralBudgets: this.covering.filter(({ suspended }) => !suspended).length > 1,
      retryAfterSeconds: verdict.allowed ? undefined : this.collectorsRetry(),
    };
  }

  waivedIfNotEnforced(decision: Decision): Decision {
    const { verdict } = decision;
    const { neverRefuse } = this.context;
    // `Warn` does not waive a native PDB's refusal.
    const onlyWarns = this.foundTriage?.warnsOnly && verdict.reason !== "NativeBudget";
    if (verdict.allowed || !(neverRefuse || onlyWarns)) return decision;

    const why = neverRefuse ? "--dry-run is set" : "the budget has enforcement: Warn";
    const waiver = allow("NotEnforced", `${why}; would have refused: ${verdict.message}`);
    return { ...decision, verdict: waiver, waived: verdict, queue: undefined };
  }

  /** An exempt delete or an override may pass with no budget read. It is reported on the pod's, if the cache has one. */
  private unreadBudget({ reason }: Verdict): Budget | undefined {
    if (reason !== "ExemptUser" && reason !== "Override") return undefined;
    return covering(this.context.cluster.caches.XPodDisruptionBudget.list(this.pod.namespace), this.pod)[0];
  }

  private async nativeRefusal(): Promise<Verdict | undefined> {
    const { caches, live } = this.context.cluster;
    const { pod } = this;
    const hints = caches.PodDisruptionBudget;
    if (hints.isFresh() && !nativeRefusal(hints.list(pod.namespace), pod)) return undefined;
    return nativeRefusal(await live.nativeBudgets(pod.namespace, this.deadline), pod);
  }

  private isEnforced(): boolean {
    return !this.triage.warnsOnly && !this.context.neverRefuse;
  }

  private disruption(): Disruption {
    const { cluster, clock } = this.context;
    const { user, action, restart } = this.request;
    const { pod, deadline, triage } = this;
    return {
      action,
      restart,
      pod,
      budgets: triage.budgets,
      isEnforced: this.isEnforced(),
      // A deleted owner has no controller to wake.
      client: { user, isController: action === "delete" && pod.owner !== undefined && !this.retainedBehind },
      arrivedAt: clock.now(),
      deadline,
      changes: new ChangeCheck(cluster, pod, this.covering, this.search.liveRead()),
    };
  }

  private collectorsRetry(): number | undefined {
    const { request, retainedBehind } = this;
    if (!retainedBehind || !isDelete(request) || !mayBeCollector(request) || request.dryRun) {
      return undefined;
    }
    return this.context.collectorRetries.secondsFor(this.pod, retainedBehind.length);
  }
}
