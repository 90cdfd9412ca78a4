import { BoundedMap } from "../../support/bounded-map.js";
import { OUTDATED } from "../messages/refusals.js";
import { type Budget, type Budgets, keyOfGroup } from "../model/budget.js";
import type { Decision } from "../model/request.js";
import type { Refusal } from "../model/verdict.js";
import type { Approval } from "../protocol/approval.js";
import { verdictOf } from "../protocol/decide.js";
import type { Disruption } from "../protocol/disruption.js";
import { probeRefusal } from "../protocol/probe.js";
import type { Obstacle } from "../turns/turns.js";
import { isWaitedOut, TURN_MS } from "../turns/waits.js";
import { Dispatcher } from "./dispatcher.js";
import { dryCount } from "./dry-count.js";
import { obstacleInDryCount, worstOf } from "./obstacles.js";
import type { Progress, QueueContext, QueuedRequest } from "./request-queue.js";

const MAX_DISPATCHERS = 50_000;

/** Decides who tries, and when. It can refuse a pod or delay it, and its approvals all come from an attempt. */
export class Queue {
  /** One outlives its requests, and then forgets how slow the peers once were. */
  private readonly dispatchers: BoundedMap<Dispatcher>;
  private readonly unfinished = new Set<Promise<unknown>>();
  private isDraining = false;

  constructor(private readonly context: QueueContext) {
    this.dispatchers = new BoundedMap(MAX_DISPATCHERS, { clock: context.clock, ms: 2 * TURN_MS });
  }

  /** Makes attempts for the disruption until one approves it, or it is not worth waiting any longer. */
  async submit(disruption: Disruption, progress: Progress): Promise<Decision<Approval | Refusal>> {
    const { waits, podNotes } = this.context;
    const { budgets, pod, deadline, isEnforced } = disruption;
    const answer = Promise.withResolvers<Approval | Refusal>();
    const request: QueuedRequest = { ...disruption, progress, found: new Map(), answer: answer.resolve };
    const wasOverdue = waits.isOverdue(request);
    if (isEnforced) waits.noteArrived(request, deadline.remaining());

    this.dispatcherOf(budgets).add(request);
    const verdict = await answer.promise;
    const budget = request.obstacle?.verdict === verdict ? request.obstacle.budget : budgets[0];
    if (verdict.allowed || !isEnforced || verdict === OUTDATED) return { verdict, budget };

    waits.noteRefused(request, { verdict, budget, found: request.found, wasOverdue });
    for (const each of budgets) podNotes.noteRefused(each, pod);
    return this.refusalFor(request, { verdict, budget });
  }

  /** The verdict that a real request would get if it did not wait. It writes nothing, and takes no turn. */
  async predict(disruption: Disruption, asksProbe: boolean): Promise<Decision> {
    const { context } = this;
    const { budgets, pod, deadline, isEnforced } = disruption;
    const results = await Promise.all(budgets.map((budget) => dryCount(context, budget, [disruption], deadline)));
    const objections = results.map((result) =>
      context.turns.objection(disruption, context.waits.ticketOf(disruption, result.budget), result),
    );
    const obstacle = obstacleInDryCount(results, disruption, 0) ?? (isEnforced ? worstOf(objections) : undefined);
    const rowsUnder = (budget: Budget): Decision["rows"] => results[budgets.indexOf(budget)]?.count?.rows;
    if (obstacle) {
      return { ...this.refusalFor(disruption, obstacle), rows: rowsUnder(obstacle.budget) };
    }

    const ask = async (budget: Budget): Promise<Decision[]> => {
      const verdict = await probeRefusal(context, budget, pod, deadline);
      return verdict ? [{ verdict, budget, rows: rowsUnder(budget) }] : [];
    };
    const [refusal] = asksProbe ? (await Promise.all(budgets.map(ask))).flat() : [];
    return refusal ?? { verdict: verdictOf(results, 0) };
  }

  /** From now on no request waits for a lock, so that all are answered before the replica stops. */
  drain(): void {
    this.isDraining = true;
  }

  /** Resolves when what was refused has been withdrawn and unlocked. */
  async drained(): Promise<void> {
    while (this.unfinished.size > 0) await Promise.all(this.unfinished);
  }

  private dispatcherOf(budgets: Budgets): Dispatcher {
    const track = (work: Promise<unknown>): void => {
      this.unfinished.add(work);
      void work.finally(() => this.unfinished.delete(work));
    };
    const key = budgets.map(keyOfGroup).join(" ");
    return this.dispatchers.set(
      key,
      this.dispatchers.get(key) ?? new Dispatcher(this.context, () => this.isDraining, track),
    );
  }

  private refusalFor(disruption: Disruption, { verdict, budget }: Obstacle): Decision<Refusal> {
    const { turns, waits } = this.context;
    if (!isWaitedOut(verdict)) return { verdict, budget };
    return { verdict, budget, queue: turns.describe(budget, waits.ticketOf(disruption, budget)) };
  }
}
