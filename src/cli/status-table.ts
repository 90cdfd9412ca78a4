import type { Budget } from "../budget/budget.js";
import { spellLimit } from "../budget/limit.js";
import { plain } from "../budget/text.js";
import { type BudgetStatus, type ClusterStatus, spellWaiting, storedStatus } from "../status/status.js";
import { paint, table } from "./terminal.js";

export interface TableOptions {
  readonly allNamespaces: boolean;
  readonly wide: boolean;
}

function clusterCell(cluster: ClusterStatus | undefined): string {
  if (!cluster) return "-";
  if (!cluster.reachable) return paint("red", "unreachable");
  const { currentHealthy = 0, expectedPods = 0 } = cluster;
  return paint(currentHealthy < expectedPods ? "yellow" : "green", `${currentHealthy}/${expectedPods}`);
}

function stateCell(budget: Budget, status: BudgetStatus | undefined): string {
  if (!status) return paint("dim", "NoStatusYet");
  const [main, ...warnings] = status.conditions;
  return [
    paint(main?.status === "True" ? "green" : "red", plain(main?.reason ?? "")),
    ...(budget.warnsOnly ? ["WarnOnly"] : []),
    ...(status.observedGeneration < budget.generation ? ["Outdated"] : []),
    ...warnings.map(({ type }) => paint("yellow", plain(type))),
  ].join(",");
}

/** The header, and then a line for each budget in the order given. */
export function statusTable(budgets: readonly Budget[], { allNamespaces, wide }: TableOptions): string[] {
  const names = [...new Set(budgets.flatMap((budget) => storedStatus(budget)?.clusters.map(({ name }) => name) ?? []))];
  const hasWaits = budgets.some((budget) => storedStatus(budget)?.waiting?.length);
  const header = [
    ...(allNamespaces ? ["NAMESPACE"] : []),
    ...["NAME", "LIMIT", "HEALTHY", "DESIRED", "ALLOWED", "IN-FLIGHT"],
    ...names.map((name) => plain(name).toUpperCase()),
    "STATUS",
    ...(hasWaits ? ["WAITING"] : []),
    ...(wide ? ["PACING", "SELECTOR"] : []),
  ];
  const rows = budgets.map((budget) => {
    const status = storedStatus(budget);
    return [
      ...(allNamespaces ? [budget.namespace] : []),
      budget.name,
      budget.limit ? spellLimit(budget.limit).replace(": ", "=") : "<none>",
      status ? `${status.currentHealthy}/${status.expectedPods}` : "-",
      ...[status?.desiredHealthy, status?.disruptionsAllowed, status?.disruptionsInFlight].map(
        (count) => `${count ?? "-"}`,
      ),
      ...names.map((name) => clusterCell(status?.clusters.find((cluster) => cluster.name === name))),
      stateCell(budget, status),
      ...(hasWaits ? [plain(spellWaiting(status?.waiting, Date.now()), 1024) || "-"] : []),
      ...(wide ? [status?.pacing ?? "-", budget.selector.key || "<all>"] : []),
    ];
  });
  return table([header, ...rows]);
}
