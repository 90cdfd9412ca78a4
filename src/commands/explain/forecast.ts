import { type Budget, budgetFor, keyOfBudget, titleOf } from "../../core/budget/budget.js";
import { isCounted, type Row } from "../../core/budget/counts.js";
import { nameOfGroup } from "../../core/budget/group.js";
import { judge, rowsWithout } from "../../core/budget/judge.js";
import { type NativeBudget, nativeRefusal } from "../../core/budget/native.js";
import { isFinished, type Pod, standsAlone, unhealthyStateOf } from "../../core/budget/pod.js";
import { type Labels, labelValue } from "../../core/budget/selector.js";
import { covering, triageBudgets, triagePod } from "../../core/budget/triage.js";
import { allow, refuse, type Verdict } from "../../core/budget/verdict.js";
import { decisiveRound } from "../../core/protocol/decide.js";
import { OUTDATED } from "../../core/protocol/refusals.js";
import { type ClusterStatus, rowsOf } from "../../core/status/cluster-status.js";
import { storedStatus } from "../../core/status/status.js";

export interface Forecast {
  readonly pod: Pod;
  readonly verdict: Verdict;
  /** The one that the verdict is about, narrowed to the pod's group. */
  readonly budget: Budget | undefined;
  /** All that have a say. */
  readonly budgets: readonly Budget[];
  readonly domain: string | undefined;
  /** All that it waits for is the replacement of pods that went before it. */
  readonly followsOthers: boolean;
}

/** Undefined without a status, and for a group that is not among the few that a status lists. */
export function clustersOf(budget: Budget): readonly ClusterStatus[] | undefined {
  const [status, { group }] = [storedStatus(budget), budget];
  return group ? status?.groups?.worst.find(({ name }) => name === nameOfGroup(group))?.clusters : status?.clusters;
}

function isCountedHealthy(budget: Budget, pod: Pod): boolean {
  const listed = clustersOf(budget)?.[0]?.unhealthyPods ?? [];
  const isDown = listed.some(({ name, state }) => name === pod.name && ["Reserved", "NewlyReady"].includes(state));
  return !isFinished(pod) && !unhealthyStateOf(pod) && !isDown;
}

/** A group that is not listed has at least the room of the last one that is. */
function guessForGroup(budget: Budget, gone: number): Verdict {
  const room = storedStatus(budget)?.groups?.worst.at(-1)?.disruptionsAllowed ?? 0;
  const note = `${titleOf(budget)} is not among the groups with the least room`;
  return gone < room
    ? allow("WithinBudget", `${note}, and has room.`)
    : refuse("NoRoom", `${note}, but may have none.`);
}

/** By a node's name. */
export type LabelsOfNodes = ReadonlyMap<string | undefined, Labels>;

function domainOf({ topologyKey }: Budget, { labels, node }: Pod, nodes: LabelsOfNodes): string | undefined {
  return topologyKey && (labelValue(labels, topologyKey) || labelValue(nodes.get(node) ?? {}, topologyKey));
}

function count(budget: Budget, pod: Pod, gone: readonly Pod[], nodes: LabelsOfNodes): Verdict {
  const clusters = clustersOf(budget);
  if (!clusters && storedStatus(budget)?.groups?.total) return guessForGroup(budget, gone.length);
  const [own, ...others] = rowsOf({ clusters: clusters ?? storedStatus(budget)?.clusters ?? [] });
  if (!own) return refuse("StaleView", `${titleOf(budget)} has no status yet.`);
  if (!isCounted(own)) return refuse("ApiUnavailable", `${titleOf(budget)} cannot be counted here: ${own.failure}`);
  const evicted = gone.map(({ name }) => ({ name, state: "evicted by this drain" }));
  const counts = { ...own.counts, unhealthy: [...evicted, ...own.counts.unhealthy] };
  const rows = gone.reduce(
    (left: Row[], earlier) => rowsWithout(left, { healthy: true, domain: domainOf(budget, earlier, nodes) }),
    [{ ...own, counts }, ...others],
  );
  return judge(budget, rows, {
    healthy: isCountedHealthy(budget, pod),
    isUnready: !pod.ready,
    domain: domainOf(budget, pod, nodes),
  });
}

/**
 * Judges pods as the guard would, one after another, from the counts in the budgets' status. Each
 * pod that may go is taken off the counts, so the pods of one node are counted together.
 */
export function createForecaster(
  budgets: readonly Budget[],
  nativeBudgets: readonly NativeBudget[],
  nodes: LabelsOfNodes,
): (pod: Pod) => Forecast {
  const gone = new Map<string | NativeBudget, Pod[]>();
  const around = <T extends Budget | NativeBudget>(all: readonly T[], pod: Pod): T[] =>
    covering(
      all.filter(({ namespace }) => namespace === pod.namespace),
      pod,
    );

  /** `stillGone` says which of the earlier pods have not been replaced. */
  function verdictFor(
    pod: Pod,
    stillGone: (earlier: Pod) => boolean,
  ): Pick<Forecast, "verdict" | "budget" | "budgets"> {
    const own = triagePod(pod);
    if (own) return { verdict: own, budget: undefined, budgets: [] };
    const goneFrom = (key: string | NativeBudget): Pod[] => gone.get(key)?.filter(stillGone) ?? [];
    const triage = triageBudgets(pod, around(budgets, pod));
    const natives = around(nativeBudgets, pod).map((each) => ({ ...each, room: each.room - goneFrom(each).length }));
    const native = nativeRefusal(natives, pod);
    const deciding = triage?.budgets ?? [];
    if (native || !triage)
      return {
        verdict: native ?? allow("NoBudget", "no budget covers the pod"),
        budget: deciding[0],
        budgets: deciding,
      };

    const rounds = triage.budgets.map((each) => ({
      budget: each,
      verdicts: [triage.verdict ?? count(each, pod, goneFrom(keyOfBudget(each)), nodes)],
    }));
    const { budget, verdicts: [verdict = OUTDATED] = [] } = decisiveRound(rounds, 0) ?? {};
    const waived = allow("NotEnforced", `the budget has enforcement: Warn; it would have refused: ${verdict.message}`);
    return { verdict: !verdict.allowed && triage.warnsOnly ? waived : verdict, budget, budgets: deciding };
  }

  return (pod) => {
    const { verdict, budget, budgets: deciding } = verdictFor(pod, () => true);
    const followsOthers = !verdict.allowed && verdictFor(pod, standsAlone).verdict.allowed;
    if ((verdict.allowed || followsOthers) && !unhealthyStateOf(pod)) {
      const counting = around(budgets, pod)
        .map((each) => budgetFor(each, pod))
        .filter((each) => isCountedHealthy(each, pod));
      for (const key of [...counting.map(keyOfBudget), ...around(nativeBudgets, pod)])
        gone.set(key, [...(gone.get(key) ?? []), pod]);
    }
    return { pod, verdict, budget, budgets: deciding, domain: budget && domainOf(budget, pod, nodes), followsOthers };
  };
}
