import { FORGET_ADVICE, spellPod } from "../../core/budget/remedy.js";
import { plain, plural } from "../../core/budget/text.js";
import type { ClusterStatus } from "../../core/status/cluster-status.js";
import { spellWaiting } from "../../core/status/status.js";
import { commandLines, paint, table, tableWithProse, terminalWidth, wrap } from "../shared/terminal.js";
import type { NodeExplanation, PodExplanation } from "./explanation.js";

function causes({ error, unhealthyPods = [], expectedPods = 0, currentHealthy = 0 }: ClusterStatus): string {
  const unlisted = expectedPods - currentHealthy - unhealthyPods.length;
  const pods = unhealthyPods.map((pod) => `${spellPod(pod)} (${pod.state})`);
  const rest = unlisted > 0 ? [`${plural(unlisted, "pod")} ${pods.length > 0 ? "more" : "missing"}`] : [];
  return plain(error ?? ([...pods, ...rest].join(", ") || "-"), 1024);
}

const paragraphs = (texts: readonly string[]): string[] => texts.flatMap((text) => ["", wrap(plain(text, 4096), "  ")]);

function details({ message, clusters = [], notes, waiting, steps, otherBudgets, domain }: PodExplanation): string[] {
  const rows = clusters.map((cluster) => [
    `  ${plain(cluster.name)}`,
    cluster.reachable ? `${cluster.currentHealthy}/${cluster.expectedPods}` : paint("red", "unknown"),
    causes(cluster),
  ]);
  const where = domain ? [`The pod is in domain ${domain}.`] : [];
  const others = otherBudgets ? [`It must also pass: ${otherBudgets.join(", ")}.`] : [];
  const queue = waiting?.length ? [`Waiting for this budget: ${spellWaiting(waiting, Date.now())}.`] : [];
  return [
    // The command that ends such a message is among the steps, where it is not broken across lines.
    wrap(plain(message.split(FORGET_ADVICE)[0] ?? "", 4096), "  "),
    ...(rows.length > 0 ? ["", ...tableWithProse([["  CLUSTER", "HEALTHY", "NOT HEALTHY"], ...rows])] : []),
    ...paragraphs([...where, ...others, ...queue, ...notes]),
    ...steps.flatMap(({ text, command }) => [...paragraphs([text]), ...commandLines(command, "    ")]),
  ];
}

export function podText(explanation: PodExplanation): string[] {
  const { namespace, pod, allowed, reason } = explanation;
  const answer = allowed ? "could go now" : "cannot go now";
  const heading = wrap(`Pod ${namespace}/${pod} ${answer} (${reason}).`, "");
  return [heading.replace(answer, paint(allowed ? "green" : "red", answer)), ...details(explanation)];
}

function summary({ node, allowed, goesOnByItself, pods }: NodeExplanation): string {
  const now = `${pods.filter((pod) => pod.allowed).length} of ${plural(pods.length, "pod")}`;
  const stuck = pods.filter((pod) => !pod.allowed && !pod.followsOthers).length;
  if (allowed) return `Node ${plain(node)} could be drained now: ${plural(pods.length, "pod")} would go.`;
  return goesOnByItself
    ? `Node ${plain(node)} can be drained. ${now} can go now, and the drain will go on by itself, one pod at a time, as each replacement turns Ready.`
    : `Node ${plain(node)} cannot be fully drained now: ${stuck} of ${plural(pods.length, "pod")} would stay.`;
}

function outcome({ allowed, followsOthers, reason }: PodExplanation): string {
  if (allowed || followsOthers) return paint("green", allowed ? "goes" : "follows");
  // Only an older guard says MultipleBudgets.
  return paint("red", reason === "MultipleBudgets" || reason === "EvictionFailed" ? "fails" : "waits");
}

function podTable(pods: readonly PodExplanation[]): string[] {
  const rows = [
    ["  POD", "BUDGET", "OUTCOME", "REASON"],
    ...pods.map((pod) => [
      `  ${pod.namespace}/${pod.pod}`,
      pod.budget ?? "-",
      outcome(pod),
      pod.followsOthers ? "-" : pod.reason,
    ]),
  ];
  const fits = table(rows).every((line) => Bun.stringWidth(line) <= terminalWidth());
  return table(fits ? rows : rows.map((row) => row.toSpliced(1, 1)));
}

export function nodeText(explanation: NodeExplanation): string[] {
  const { pods, skipped, notes } = explanation;
  const causesOnce = Map.groupBy(
    pods.filter(({ allowed, followsOthers }) => !allowed && !followsOthers),
    ({ namespace, budget, group, pod, reason }) =>
      reason === "EvictionFailed" ? reason : [namespace, budget ?? pod, group, reason].join("/"),
  );
  const skips = skipped.length > 0 ? [`A drain leaves DaemonSet and mirror pods alone: ${skipped.join(", ")}.`] : [];
  return [
    wrap(summary(explanation), ""),
    ...(pods.length > 0 ? ["", ...podTable(pods)] : []),
    ...paragraphs([...notes, ...skips]),
    ...[...causesOnce.values()].flatMap(([first]) =>
      first ? ["", paint("bold", `Why ${first.namespace}/${first.pod} stays:`), ...details(first)] : [],
    ),
  ];
}
