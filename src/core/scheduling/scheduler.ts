import { ExpiringMap } from "../../support/time/expiring-map.js";
import { type Budget, keyOfGroup } from "../budget/budget.js";
import type { Row } from "../budget/counts.js";
import type { Scope } from "../budget/selector.js";
import type { Verdict } from "../budget/verdict.js";
import type { Mirrors } from "../cache/mirrors.js";
import type { Candidate, Disruption } from "../protocol/candidate.js";
import { verdictOf } from "../protocol/decide.js";
import type { AskProbe } from "../protocol/ports.js";
import { probeRefusal } from "../protocol/probe.js";
import { OUTDATED } from "../protocol/refusals.js";
import { Dispatcher, type DispatcherOptions } from "./dispatcher.js";
import type { Holds } from "./holds.js";
import { type Obstacle, obstacleInForecast, worstOf } from "./obstacles.js";
import type { PodNotes } from "./pod-notes.js";
import type { Progress, QueuedRequest } from "./request-queue.js";
import { HOLD_MS } from "./timing.js";
import type { Client, Try } from "./tries.js";
import { isWaitedOut } from "./waits.js";

export interface Answer {
  readonly verdict: Verdict;
  /** The one of the pod's budgets that refused. */
  readonly budget?: Budget | undefined;
  /** Who is ahead of a client that waits, and for how long it has. */
  readonly queue?: string | undefined;
  /** For a dry run: what that budget counted. */
  readonly rows?: readonly Row[] | undefined;
}

export interface SchedulerOptions extends Omit<DispatcherOptions, "track" | "isDraining"> {
  readonly podNotes: Pick<PodNotes, "noteRefused">;
  readonly holds: Pick<Holds, "lacksRoom">;
  readonly budgets: Mirrors["XPodDisruptionBudget"];
  readonly askProbe: AskProbe;
}

/** Decides who tries, and when. It can refuse a pod or delay it, and has no way to approve one. */
export class Scheduler {
  private readonly options: SchedulerOptions & DispatcherOptions;
  /** One outlives its requests, and then forgets how slow the peers once were. */
  private readonly dispatchers: ExpiringMap<Dispatcher>;
  private readonly unfinished = new Set<Promise<unknown>>();
  private isDraining = false;

  constructor(options: SchedulerOptions) {
    const track = (work: Promise<unknown>): void => {
      this.unfinished.add(work);
      void work.finally(() => this.unfinished.delete(work));
    };
    this.options = { ...options, track, isDraining: () => this.isDraining };
    this.dispatchers = new ExpiringMap(options.clock, 2 * HOLD_MS);
  }

  /** Makes attempts for the candidate. Resolves only if it gives up. */
  async schedule(candidate: Candidate, client: Client, progress: Progress): Promise<Answer> {
    const { tries, podNotes, clock } = this.options;
    const { budgets, pod, deadline, isEnforced } = candidate;
    const refusal = Promise.withResolvers<Verdict>();
    const request: QueuedRequest = {
      budgets,
      pod,
      client,
      arrivedAt: clock.now(),
      candidate,
      progress,
      found: new Map(),
      refuse: refusal.resolve,
    };
    const wasOverdue = tries.isOverdue(request);
    if (isEnforced) tries.noteArrived(request, deadline.remaining());

    const key = budgets.map(keyOfGroup).join(" ");
    this.dispatchers.set(key, this.dispatchers.get(key) ?? new Dispatcher(this.options)).add(request);
    const verdict = await refusal.promise;
    const budget = request.obstacle?.verdict === verdict ? request.obstacle.budget : budgets[0];
    if (!isEnforced || verdict === OUTDATED) return { verdict, budget };

    tries.noteRefused(request, { verdict, budget, found: request.found, wasOverdue });
    for (const each of budgets) podNotes.noteRefused(each, pod);
    return this.answer(request, { verdict, budget });
  }

  /** The verdict that a real request would get if it did not wait. It writes nothing, and holds no turn. */
  async predict(
    { budgets, pod, deadline, isEnforced }: Disruption,
    client: Client,
    askProbe: boolean,
  ): Promise<Answer> {
    const { forecaster, turns, tries, clock } = this.options;
    const request = { budgets, pod, client, arrivedAt: clock.now() };
    const rounds = await Promise.all(budgets.map((budget) => forecaster.count(budget, [pod], deadline)));
    const objections = rounds.map((round) => turns.objection(pod, tries.ticketOf(request, round.budget), round));
    const obstacle = obstacleInForecast(rounds, pod, 0) ?? (isEnforced ? worstOf(objections) : undefined);
    const rowsUnder = (budget: Budget): Answer["rows"] => rounds[budgets.indexOf(budget)]?.count?.rows;
    if (obstacle) return { ...this.answer(request, obstacle), rows: rowsUnder(obstacle.budget) };

    const ask = async (budget: Budget): Promise<Answer[]> => {
      const verdict = await probeRefusal(this.options, budget, pod, deadline);
      return verdict ? [{ verdict, budget, rows: rowsUnder(budget) }] : [];
    };
    const [refusal] = askProbe ? (await Promise.all(budgets.map(ask))).flat() : [];
    return refusal ?? { verdict: verdictOf(rounds, 0) ?? OUTDATED };
  }

  /** A peer that takes no turns has asked for a count, and so probably tries to disrupt a pod. */
  noteOlderPeer(scope: Scope, caller: string): void {
    const { budgets, forecaster, holds, tries } = this.options;
    const budget = budgets.withKey(scope.namespace, scope.selector.key).find(({ groupBy }) => groupBy.length === 0);
    const lock = forecaster.lockOn(scope);
    if (budget) tries.noteOlderPeer(budget, caller, holds.lacksRoom(scope) || (!!lock && lock.peer !== caller));
  }

  /** From now on no request waits for a lock, so that all are answered before the replica stops. */
  drain(): void {
    this.isDraining = true;
  }

  /** Resolves when what was refused has been withdrawn and unlocked. */
  async settled(): Promise<void> {
    while (this.unfinished.size > 0) await Promise.all(this.unfinished);
  }

  private answer(request: Try, { verdict, budget }: Obstacle): Answer {
    const { turns, tries } = this.options;
    if (!isWaitedOut(verdict)) return { verdict, budget };
    return { verdict, budget, queue: turns.describe(budget, tries.ticketOf(request, budget)) };
  }
}
