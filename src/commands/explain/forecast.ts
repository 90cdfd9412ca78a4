import { nativeRefusal, OUTDATED } from "../../core/messages/refusals.js";
import { verdictFor } from "../../core/messages/ruling.js";
import { type Budget, keyOfGroup, narrow, titleOf } from "../../core/model/budget.js";
import { isCounted, type Row } from "../../core/model/counts.js";
import { nameOfGroup } from "../../core/model/group.js";
import { isFinished, isJobPod, type Pod, standsAlone, unhealthyStateOf } from "../../core/model/pod.js";
import { labelValue } from "../../core/model/selector.js";
import { allow, refuse, type Verdict } from "../../core/model/verdict.js";
import { decisiveResult } from "../../core/protocol/decide.js";
import { rowsWithout } from "../../core/rules/judge.js";
import { triageBudgets, triagePod } from "../../core/rules/triage.js";
import { type ClusterStatus, rowsOf } from "../../core/status/cluster-status.js";
import { storedStatus } from "../../core/status/status.js";
import type { Native, Surroundings } from "./surroundings.js";

/** A pod in one of these states is being replaced, and needs nobody's help. One that is NotReady may be crashing. */
const ON_ITS_WAY = ["Reserved", "Terminating", "DisruptionTarget", "Pending", "Restarting", "NewlyReady"];

export interface Forecast {
  readonly pod: Pod;
  readonly verdict: Verdict;
  /** The one that the verdict is about, narrowed to the pod's group. */
  readonly budget: Budget | undefined;
  /** All that have a say. */
  readonly budgets: readonly Budget[];
  readonly domain: string | undefined;
  /** All that it waits for is the replacement of pods that went before it, in this drain or elsewhere. */
  readonly followsOthers: boolean;
}

/** By `keyOfGroup`: counts that are newer than the status. */
export type FreshCounts = ReadonlyMap<string, readonly ClusterStatus[]>;

/** The same for pods that compete for one budget's room. A Job's pods are counted apart from the others. */
export function keyOfRoom(budget: Budget, pod: Pod): string {
  return `${keyOfGroup(budget)}/${isJobPod(pod)}`;
}

/** Undefined without a status, and for a group that is not among the few that a status lists. */
export function storedClusters(budget: Budget): readonly ClusterStatus[] | undefined {
  const [status, { group }] = [storedStatus(budget), budget];
  return group ? status?.groups?.worst.find(({ name }) => name === nameOfGroup(group))?.clusters : status?.clusters;
}

/** The rows as they will be once the pods that are on their way are healthy. */
export function recovered(rows: readonly Row[]): Row[] {
  return rows.map((row) => {
    if (!isCounted(row)) return row;
    const { expected, unhealthy: before } = row.counts;
    const unhealthy = before.filter(({ state }) => !ON_ITS_WAY.includes(state));
    const healthy = Math.min(expected - unhealthy.length, row.counts.healthy + before.length - unhealthy.length);
    if (healthy <= row.counts.healthy) return row;
    const domains = row.counts.domains?.map((each) =>
      healthy < expected ? each : { ...each, healthy: each.expected },
    );
    return { ...row, counts: { ...row.counts, healthy, unhealthy, domains } };
  });
}

/** A group that is not listed has at least the room of the last one that is. */
export function roomOfUnlistedGroup(budget: Budget): number {
  return storedStatus(budget)?.groups?.worst.at(-1)?.disruptionsAllowed ?? 0;
}

function guessForGroup(budget: Budget, gone: number): Verdict {
  const note = `${titleOf(budget)} is not among the groups with the least room`;
  return gone < roomOfUnlistedGroup(budget)
    ? allow("WithinBudget", `${note}, and has room.`)
    : refuse("NoRoom", `${note}, but may have none.`);
}

/** "later" is once every pod that will be replaced has been. */
type When = "now" | "later";

/**
 * Judges pods as the guard would, one after another, from the counts in the budgets' status. Each
 * pod that may go is taken off the counts, so the pods of one node are counted together.
 */
export class DrainForecaster {
  private readonly surroundings: Surroundings;
  private readonly fresh: FreshCounts;
  private readonly gone = new Map<string | Native, Pod[]>();

  constructor(surroundings: Surroundings, fresh: FreshCounts = new Map()) {
    this.surroundings = surroundings;
    this.fresh = fresh;
  }

  next(pod: Pod): Forecast {
    const { verdict, budget, budgets } = this.judge(pod, "now");
    const followsOthers = !verdict.allowed && this.judge(pod, "later").verdict.allowed;
    if ((verdict.allowed || followsOthers) && !unhealthyStateOf(pod)) this.noteGone(pod);
    return { pod, verdict, budget, budgets, domain: budget && this.domainOf(budget, pod), followsOthers };
  }

  private noteGone(pod: Pod): void {
    const { budgetsOf, nativesOf } = this.surroundings;
    const counting = budgetsOf(pod)
      .map((each) => narrow(each, pod.labels))
      .filter((each) => this.isCountedHealthy(each, pod));
    for (const key of [...counting.map((each) => keyOfRoom(each, pod)), ...nativesOf(pod)])
      this.gone.set(key, [...(this.gone.get(key) ?? []), pod]);
  }

  private goneFrom(key: string | Native, when: When): Pod[] {
    const gone = this.gone.get(key) ?? [];
    return when === "now" ? gone : gone.filter(standsAlone);
  }

  private judge(pod: Pod, when: When): Pick<Forecast, "verdict" | "budget" | "budgets"> {
    const own = triagePod(pod);
    if (own) return { verdict: own, budget: undefined, budgets: [] };

    const triage = triageBudgets(pod, this.surroundings.budgetsOf(pod));
    const budgets = triage?.budgets ?? [];
    const natives = this.surroundings.nativesOf(pod).map((native) => ({
      ...native,
      room: (when === "now" ? native.room : native.roomLater) - this.goneFrom(native, when).length,
    }));
    const native = nativeRefusal(natives, pod);
    if (native || !triage)
      return { verdict: native ?? allow("NoBudget", "no budget covers the pod"), budget: budgets[0], budgets };

    const results = budgets.map((budget) => ({ budget, verdicts: [triage.verdict ?? this.count(budget, pod, when)] }));
    const { budget, verdicts: [verdict = OUTDATED] = [] } = decisiveResult(results, 0) ?? {};
    const waived = allow("NotEnforced", `the budget has enforcement: Warn; it would have refused: ${verdict.message}`);
    return { verdict: !verdict.allowed && triage.warnsOnly ? waived : verdict, budget, budgets };
  }

  private count(budget: Budget, pod: Pod, when: When): Verdict {
    const gone = this.goneFrom(keyOfRoom(budget, pod), when);
    const clusters = this.clustersOf(budget);
    if (!clusters && storedStatus(budget)?.groups?.total) return guessForGroup(budget, gone.length);

    const stored = rowsOf({ clusters: clusters ?? storedStatus(budget)?.clusters ?? [] });
    const [own, ...others] = when === "now" ? stored : recovered(stored);
    if (!own) return refuse("StaleView", `${titleOf(budget)} has no status yet.`);
    if (!isCounted(own)) return refuse("ApiUnavailable", `${titleOf(budget)} cannot be counted here: ${own.failure}`);

    const evicted = gone.map(({ name }) => ({ name, state: "evicted by this drain" }));
    const counts = { ...own.counts, unhealthy: [...evicted, ...own.counts.unhealthy] };
    const rows = gone.reduce(
      (left: Row[], earlier) => rowsWithout(left, { healthy: true, domain: this.domainOf(budget, earlier) }),
      [{ ...own, counts }, ...others],
    );
    const healthy = when === "now" ? this.isCountedHealthy(budget, pod) : pod.ready;
    return verdictFor(budget, rows, { healthy, isUnready: !pod.ready, domain: this.domainOf(budget, pod) });
  }

  private clustersOf(budget: Budget): readonly ClusterStatus[] | undefined {
    return this.fresh.get(keyOfGroup(budget)) ?? storedClusters(budget);
  }

  private isCountedHealthy(budget: Budget, pod: Pod): boolean {
    const listed = this.clustersOf(budget)?.[0]?.unhealthyPods ?? [];
    const isDown = listed.some(({ name, state }) => name === pod.name && ["Reserved", "NewlyReady"].includes(state));
    return !isFinished(pod) && !unhealthyStateOf(pod) && !isDown;
  }

  private domainOf({ topologyKey }: Budget, { labels, node }: Pod): string | undefined {
    const ofNode = this.surroundings.nodeLabels.get(node) ?? {};
    return topologyKey && (labelValue(labels, topologyKey) || labelValue(ofNode, topologyKey));
  }
}
