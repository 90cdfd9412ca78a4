import type { Budget } from "../../core/model/budget.js";
import { formatLimit, type Limit } from "../../core/model/limit.js";
import { plain, plural } from "../../core/model/text.js";
import { downByDomain } from "../../core/rules/domains.js";
import { type ClusterStatus, rowsOf } from "../../core/status/cluster-status.js";
import { stateOf } from "../../core/status/conditions.js";
import { type BudgetStatus, storedStatus } from "../../core/status/status.js";
import { formatWindow } from "../../kube/objects/windows.js";
import { paint, table, terminalWidth, wrap } from "../shared/terminal.js";
import { formatWaiting } from "../shared/waiting.js";

export interface TableOptions {
  readonly allNamespaces: boolean;
  /** Every column, however wide that is. */
  readonly wide: boolean;
  /** One line for each budget, with the names of its warnings in the STATUS column. */
  readonly oneLine?: boolean;
  /** What a watch has in its TIME column. */
  readonly time?: string | undefined;
}

/** `context` is set if several clusters were asked. */
type Shown = Budget & { readonly context?: string | undefined };

interface Column {
  readonly header: string;
  /** Columns are left out in this order until the table fits. */
  readonly dropsAt?: number;
  cell(budget: Shown, status: BudgetStatus | undefined): string | number | undefined;
}

function clusterCell(cluster: ClusterStatus | undefined): string | undefined {
  if (!cluster) return undefined;
  if (!cluster.reachable) return paint("red", "?");
  const { currentHealthy = 0, expectedPods = 0 } = cluster;
  return paint(currentHealthy < expectedPods ? "yellow" : "green", `${currentHealthy}/${expectedPods}`);
}

function stateCell(budget: Budget, status: BudgetStatus | undefined, withWarnings: boolean): string {
  if (!status) return paint("dim", "NoStatusYet");
  const [main, ...warnings] = status.conditions;
  const state = plain(stateOf(budget, status.conditions));
  const others = withWarnings ? warnings.filter(({ type }) => !state.split(",").includes(type)) : [];
  return [
    paint(main?.status === "True" && !state.includes("BudgetBroken") ? "green" : "red", state),
    ...(status.observedGeneration < budget.generation ? ["Outdated"] : []),
    ...others.map(({ type }) => paint("yellow", plain(type))),
  ].join(",");
}

function columnsFor(budgets: readonly Shown[], { allNamespaces, wide, oneLine = false, time }: TableOptions): Column[] {
  const names = [...new Set(budgets.flatMap((budget) => storedStatus(budget)?.clusters.map(({ name }) => name) ?? []))];
  const timeColumn = time !== undefined && { header: "TIME", cell: () => time };
  const columns: (Column | false)[] = [
    !oneLine && timeColumn,
    budgets.some(({ context }) => context) && { header: "CONTEXT", cell: ({ context = "" }) => plain(context) },
    allNamespaces && { header: "NAMESPACE", cell: ({ namespace }) => namespace },
    { header: "NAME", cell: ({ name }) => name },
    { header: "LIMIT", dropsAt: 3, cell: ({ limit }) => (limit ? formatLimit(limit).replace(": ", "=") : "<none>") },
    { header: "HEALTHY", cell: (_, status) => status && `${status.currentHealthy}/${status.expectedPods}` },
    { header: "DESIRED", dropsAt: 2, cell: (_, status) => status?.desiredHealthy },
    { header: "ALLOWED", cell: (_, status) => status?.disruptionsAllowed },
    { header: "IN-FLIGHT", dropsAt: 1, cell: (_, status) => status?.disruptionsInFlight },
    ...names.map(
      (name): Column => ({
        header: plain(name).toUpperCase(),
        dropsAt: 4,
        cell: (_, status) => clusterCell(status?.clusters.find((cluster) => cluster.name === name)),
      }),
    ),
    { header: "STATUS", cell: (budget, status) => stateCell(budget, status, oneLine) },
    wide && { header: "PACING", cell: (_, status) => status?.pacing },
    wide && { header: "SELECTOR", cell: ({ selector }) => selector.key || "<all>" },
    // A script finds the other columns where they are without --watch.
    oneLine && timeColumn,
  ];
  return columns.filter((column) => column !== false);
}

function domainNote(limit: Limit, budget: Budget): string {
  const down = [...downByDomain(rowsOf(storedStatus(budget) ?? { clusters: [] }))];
  const each = down.slice(0, 5).map(([name, pods]) => `${pods} in ${name || "an unknown one"}`);
  return `Within one ${budget.topologyKey}: ${formatLimit(limit)}${each.length > 0 ? `. Down: ${each.join(", ")}` : ""}`;
}

/** A line for each of the fields that the table has no column for. */
function notesOnFields(budget: Budget): (string | number | false | undefined)[] {
  const { withinOneCluster, withinOneDomain, minReadySeconds, namespaces, windows } = budget;
  const status = storedStatus(budget);
  const closedUntil = status?.clusters[0]?.closedUntil;
  return [
    namespaces.length > 0 && `Also counts namespaces: ${namespaces.join(", ")}`,
    status?.sharesPodsWith?.length && `Shares pods with: ${status.sharesPodsWith.join(", ")}`,
    withinOneCluster && `Within one cluster: ${formatLimit(withinOneCluster)}`,
    withinOneDomain && domainNote(withinOneDomain, budget),
    minReadySeconds && `Healthy after ${minReadySeconds} s of being Ready`,
    windows.length > 0 &&
      `Windows: ${windows.map(formatWindow).join("; ")}${closedUntil ? `. The next opens at ${closedUntil}` : ""}`,
    budget.allowsDeletes && "Deletes pass unjudged",
    budget.retainsDeletedOwners && `Holds the pods of a deleted owner for ${budget.forgetting.afterSeconds} s`,
  ];
}

function notesOn(budget: Budget, hasClusterColumns: boolean): string[] {
  const { conditions = [], groups, waiting, clusters = [] } = storedStatus(budget) ?? {};
  const short = clusters.filter(
    ({ reachable, currentHealthy = 0, expectedPods = 0 }) => !reachable || currentHealthy < expectedPods,
  );
  const formatCluster = ({ name, reachable, currentHealthy, expectedPods }: ClusterStatus): string =>
    `${name} ${reachable ? `${currentHealthy}/${expectedPods}` : "unknown"}`;
  const full = (groups?.worst ?? []).filter(({ disruptionsAllowed }) => disruptionsAllowed === 0);
  const examples = full
    .map(({ name, currentHealthy, expectedPods }) => `${name} ${currentHealthy}/${expectedPods}`)
    .join("; ");
  return [
    !hasClusterColumns && short.length > 0 && `Short: ${short.map(formatCluster).join(", ")}`,
    groups &&
      `${plural(groups.total, "group")} by ${budget.groupBy.join(", ")}, ${groups.withoutRoom} without room${examples && `: ${examples}`}`,
    ...notesOnFields(budget),
    ...conditions.slice(1).map(({ type, message }) => `${type}: ${message}`),
    waiting?.length && `Waiting: ${formatWaiting(waiting, Date.now())}`,
  ].flatMap((note) => (note ? wrap(plain(String(note), 2048), "    ").replace("    ", "  - ") : []));
}

/** The header, and then each budget's line with its notes, in the order given. */
export function statusTable(budgets: readonly Shown[], options: TableOptions): string[] {
  const all = columnsFor(budgets, options);
  for (let dropped = 0; ; dropped++) {
    const columns = all.filter(({ dropsAt = Number.POSITIVE_INFINITY }) => dropsAt > dropped);
    const [header = "", ...rows] = table([
      columns.map((column) => column.header),
      ...budgets.map((budget) => columns.map(({ cell }) => String(cell(budget, storedStatus(budget)) ?? "-"))),
    ]);
    const fits = [header, ...rows].every((line) => Bun.stringWidth(line) <= terminalWidth());
    if (!fits && !options.wide && !options.oneLine && dropped < 4) continue;
    return [
      header,
      ...budgets.map((budget, at) => [rows[at], ...(options.oneLine ? [] : notesOn(budget, dropped < 4))].join("\n")),
    ];
  }
}
