import type { Clock } from "../../support/time/clock.js";
import { type Budget, titleOf } from "../budget/budget.js";
import type { Pod } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import { refuse, type Verdict } from "../budget/verdict.js";
import { MAX_VIEW_AGE_MS } from "../cache/mirrors.js";
import type { LeaseTable } from "../leases/table.js";
import type { Disruption } from "../protocol/candidate.js";
import type { FleetWaits } from "./fleet-waits.js";
import { HOLD_MS, STALLED_MS } from "./timing.js";
import type { Tries } from "./tries.js";
import type { WaitList } from "./wait-list.js";
import { NEVER, type Wait } from "./waits.js";

export interface PodNotesOptions {
  readonly waits: WaitList;
  readonly tries: Pick<Tries, "find" | "begin">;
  readonly fleetWaits: Pick<FleetWaits, "queue">;
  readonly table: Pick<LeaseTable, "reservedFor">;
  readonly clock: Clock;
}

type Kind = "approved" | "refused";

/** A restart in place that commits changes the containers, and so makes the next one a new disruption. */
const keyOf = (kind: Kind, { uid, containers }: Pod): string => `${kind} ${uid} ${containers}`;

/** What the replicas must remember of single pods, beside their clients' waits. */
export class PodNotes {
  private readonly options: PodNotesOptions;

  constructor(options: PodNotesOptions) {
    this.options = options;
  }

  /** While others wait, notes since when the pod has been approved. Its reservations may each be too young to tell. */
  noteApproved(budget: Budget, pod: Pod): void {
    const { fleetWaits, table, clock } = this.options;
    if (fleetWaits.queue(budget).length === 0) return;
    const note = this.find("approved", budget, pod);
    const startsOver = !note || (clock.now() - note.since >= STALLED_MS && !this.isStalled(budget, pod));
    const since = startsOver ? clock.now() - table.reservedFor(pod.namespace, pod.uid) : note.since;
    this.write("approved", budget, pod, since);
  }

  /** The pod has been approved for about 30 s without going. That has put it behind someone who still waits. */
  isStalled(budget: Budget, pod: Pod): boolean {
    const { fleetWaits, table, clock } = this.options;
    const note = this.find("approved", budget, pod);
    const approvedForMs = note ? clock.now() - note.since : table.reservedFor(pod.namespace, pod.uid);
    if (approvedForMs < STALLED_MS) return false;
    // No count comes before this, so what we have heard of a client's next try may be a few seconds old.
    const others = fleetWaits
      .queue(budget)
      .filter(({ holdEndsInMs, needsHealthy }) => holdEndsInMs > -MAX_VIEW_AGE_MS && needsHealthy < NEVER);
    return others.some(({ waitedMs }) => waitedMs > approvedForMs - STALLED_MS);
  }

  /** A stalled pod is not approved again until its reservation has lapsed. Then it waits its turn, if it takes turns. */
  stalledRefusal({ budgets, pod, isEnforced }: Disruption): Verdict | undefined {
    const hasLapsed = this.options.table.reservedFor(pod.namespace, pod.uid) === 0;
    const budget = isEnforced && hasLapsed ? undefined : budgets.find((each) => this.isStalled(each, pod));
    if (!budget) return undefined;
    reach("an approval that never commits goes to the back");
    return refuse(
      "WaitingForTurn",
      `${titleOf(budget)} has approved this pod for about 30 s and it has not gone, so something else refuses it, such as another webhook. It lifts when the others who wait have had their turn.`,
    );
  }

  /** A wait names only one of its client's pods, and hints for autoscalers must spare them all. */
  noteRefused(budget: Budget, pod: Pod): void {
    if (budget.hintsAutoscalers) this.write("refused", budget, pod, this.options.clock.now());
  }

  isAwaited({ namespace, uid }: Pod): boolean {
    const { waits, clock } = this.options;
    const isCurrent = (wait: Wait): boolean => wait.kind === "controller" || clock.now() - wait.triedAt < 2 * HOLD_MS;
    return waits.in(namespace).some((wait) => wait.uid === uid && isCurrent(wait));
  }

  private find(kind: Kind, budget: Budget, pod: Pod): Wait | undefined {
    return this.options.tries.find(budget, keyOf(kind, pod));
  }

  private write(kind: Kind, budget: Budget, pod: Pod, since: number): void {
    const { tries, clock } = this.options;
    const note = this.find(kind, budget, pod);
    const isCurrent = note && clock.now() - note.triedAt < STALLED_MS && (kind === "refused" || note.since === since);
    if (!isCurrent) tries.begin(budget, { client: keyOf(kind, pod), kind, user: "", pod: "", uid: pod.uid, since });
  }
}
