import type { Clock } from "../../support/time/clock.js";
import type { WatchCache } from "../cache/watch-cache.js";
import { type Budget, titleOf } from "../model/budget.js";
import { ALLOW_DISRUPTION, isFinished } from "../model/pod.js";
import type { Decision, Request } from "../model/request.js";
import { plain } from "../model/text.js";
import { covering } from "../rules/triage.js";
import { type BudgetStatus, storedStatus } from "../status/status.js";
import type { Entry } from "./entries.js";
import type { HistoryWriter } from "./writer.js";

const MAX_DETAIL = 400;
/** These stop no container, or have no budget. */
const UNEVENTFUL: readonly string[] = ["NoBudget", "NoRestart", "MirrorPod"];

const breachIn = (status: BudgetStatus | undefined): string | undefined =>
  status?.conditions?.find(({ type }) => type === "BudgetBroken")?.message;

/** A timeline is about one budget, so its messages need not keep naming it. */
function detailOf(message: string, budget: Budget): string {
  return plain(message.replace(titleOf({ ...budget, group: undefined }), "the budget"), MAX_DETAIL);
}

function outcomeUnder(budget: Budget, decision: Decision): Pick<Entry, "kind" | "reason" | "detail"> {
  const { verdict, waived, pod } = decision;
  if (verdict.reason === "Override") {
    return { kind: "overridden", reason: verdict.reason, detail: plain(pod?.marks?.[ALLOW_DISRUPTION]?.trim() ?? "") };
  }
  const isOwn = (decision.budget ?? budget).uid === budget.uid;
  if (waived && isOwn) {
    return { kind: "waived", reason: waived.reason, detail: detailOf(waived.message, budget) };
  }
  // The counts are what explains an approval, and another budget's would only mislead.
  const isTelling = isOwn && (verdict.reason === "WithinBudget" || verdict.reason === "Involuntary");
  return { kind: "allowed", reason: verdict.reason, detail: isTelling ? detailOf(verdict.message, budget) : undefined };
}

/** Turns decisions and statuses into entries. It is told of each only after it has been sent or worked out. */
export class HistoryObserver {
  /** By UID: the fewest healthy pods so far, or null while the budget holds. */
  private breaches = new Map<string, number | null>();

  constructor(
    private readonly writer: Pick<HistoryWriter, "add">,
    private readonly budgets: Pick<WatchCache<Budget>, "list">,
    private readonly clock: Clock,
  ) {}

  noteDecision({ user, action, dryRun }: Request, decision: Decision): void {
    const { writer, budgets, clock } = this;
    const { verdict, pod } = decision;
    if (dryRun || !verdict.allowed || !pod || UNEVENTFUL.includes(verdict.reason)) return;
    if (pod.terminating || pod.phase === "Pending" || isFinished(pod)) return;

    const all = [...(decision.budgets ?? []), ...covering(budgets.list(pod.namespace), pod)];
    const disruption = { at: Math.round(clock.wallTime()), pod: pod.name, uid: pod.uid, user, action };
    for (const budget of new Map(all.map((each) => [each.name, each])).values()) {
      writer.add(budget, { ...disruption, ...outcomeUnder(budget, decision) });
    }
  }

  noteStatuses(statuses: ReadonlyMap<Budget, BudgetStatus>): void {
    const next = new Map<string, number | null>();
    for (const [budget, status] of statuses) next.set(budget.uid, this.noteStatus(budget, status));
    this.breaches = next;
  }

  private noteStatus(budget: Budget, status: BudgetStatus): number | null {
    const { writer, clock } = this;
    const { currentHealthy: healthy, expectedPods: expected, clusters } = status;
    // A replica that has just started does not know whether the breach that it finds stored was noted.
    const atFirst = breachIn(storedStatus(budget)) ? Number.POSITIVE_INFINITY : null;
    const fewest = this.breaches.has(budget.uid) ? (this.breaches.get(budget.uid) ?? null) : atFirst;
    const numbers = { at: Math.round(clock.wallTime()), healthy, expected };

    const breach = breachIn(status);
    if (breach) {
      if (fewest !== null && healthy >= fewest) return fewest;
      writer.add(budget, { kind: "broken", ...numbers, detail: plain(breach, MAX_DETAIL) });
      return healthy;
    }
    // A cluster that has fallen silent has not recovered.
    if (fewest === null || !clusters.every(({ reachable }) => reachable)) return fewest;
    writer.add(budget, { kind: "recovered", ...numbers });
    return null;
  }
}
