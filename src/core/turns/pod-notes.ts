import { reach } from "../../support/telemetry/rare-branches.js";
import { MAX_VIEW_AGE_MS } from "../cache/watch-caches.js";
import { type Budget, type Budgets, titleOf } from "../model/budget.js";
import type { Pod } from "../model/pod.js";
import { digestOf } from "../model/selector.js";
import { type Refusal, refuse } from "../model/verdict.js";
import type { ProtocolContext } from "../protocol/disruption.js";
import type { Turns } from "./turns.js";
import type { WaitList } from "./wait-list.js";
import { isSameNote, NEVER, NOTE_MS, type PodNote, type Wait } from "./waits.js";

/** Under 30 s, so that a client which retries every 5 or 10 s is stopped at 30. */
const STALLED_MS = 28_000;

/** What the replicas must remember of single pods, beside their clients' waits. */
export class PodNotes {
  constructor(
    private readonly waits: WaitList,
    private readonly turns: Turns,
    private readonly context: Pick<ProtocolContext, "table" | "clock">,
  ) {}

  /** While others wait, notes since when the pod has been approved. Its reservations may each be too young to tell. */
  noteApproved(budget: Budget, pod: Pod): void {
    const { table, clock } = this.context;
    if (this.turns.queue(budget).length === 0) return;
    const note = this.find("approved", budget, pod);
    const startsOver = !note || (clock.now() - note.since >= STALLED_MS && !this.isStalled(budget, pod));
    const since = startsOver ? clock.now() - table.reservedFor(pod.namespace, pod.uid) : note.since;
    this.write("approved", budget, pod, since);
  }

  /** The pod has been approved for about 30 s without going. That has put it behind someone who still waits. */
  isStalled(budget: Budget, pod: Pod): boolean {
    const { table, clock } = this.context;
    const note = this.find("approved", budget, pod);
    const approvedForMs = note ? clock.now() - note.since : table.reservedFor(pod.namespace, pod.uid);
    if (approvedForMs < STALLED_MS) return false;
    // No count comes before this, so what we have heard of a client's next try may be a few seconds old.
    const others = this.turns
      .queue(budget)
      .filter(({ turnEndsInMs, needsHealthy }) => turnEndsInMs > -MAX_VIEW_AGE_MS && needsHealthy < NEVER);
    return others.some(({ waitedMs }) => waitedMs > approvedForMs - STALLED_MS);
  }

  /** A stalled pod is not approved again until its reservation has expired. Then it waits its turn, if it takes turns. */
  stalledRefusal(pod: Pod, budgets: Budgets, isEnforced: boolean): Refusal | undefined {
    const hasExpired = this.context.table.reservedFor(pod.namespace, pod.uid) === 0;
    const budget = isEnforced && hasExpired ? undefined : budgets.find((each) => this.isStalled(each, pod));
    if (!budget) return undefined;
    reach("an approval that never commits goes to the back");
    return refuse(
      "WaitingForTurn",
      `${titleOf(budget)} has approved this pod for about 30 s and it has not gone, so something else refuses it, such as another webhook. It lifts when the others who wait have had their turn.`,
    );
  }

  /** A wait names only one of its client's pods, and hints for autoscalers must spare them all. */
  noteRefused(budget: Budget, pod: Pod): void {
    if (budget.hintsAutoscalers) this.write("refused", budget, pod, this.context.clock.now());
  }

  isAwaited({ namespace, uid }: Pod): boolean {
    const now = this.context.clock.now();
    const isCurrent = (wait: Wait): boolean => wait.kind === "controller" || now - wait.triedAt < NOTE_MS;
    const hasWait = this.waits.in(namespace).some((wait) => wait.uid === uid && isCurrent(wait));
    return hasWait || this.waits.notesIn(namespace).some((note) => note.uid === uid);
  }

  private find(kind: PodNote["kind"], { namespace, selector }: Budget, { uid, containers }: Pod): PodNote | undefined {
    const wanted = { kind, scope: digestOf(selector), uid, containers };
    return this.waits.notesIn(namespace).find((note) => isSameNote(note, wanted));
  }

  private write(kind: PodNote["kind"], budget: Budget, pod: Pod, since: number): void {
    const notedAt = this.context.clock.now();
    const note = this.find(kind, budget, pod);
    const isCurrent = note && notedAt - note.notedAt < STALLED_MS && (kind === "refused" || note.since === since);
    if (isCurrent) return;
    const { uid, containers } = pod;
    this.waits.putNote(budget.namespace, { kind, scope: digestOf(budget.selector), uid, containers, since, notedAt });
  }
}
