import { FORGET_ADVICE, formatPod } from "../../core/messages/ruling.js";
import { formatDuration, plain, plural } from "../../core/model/text.js";
import type { ClusterStatus } from "../../core/status/cluster-status.js";
import { commandLines, paint, table, tableWithProse, terminalWidth, wrap } from "../shared/terminal.js";
import { formatWaiting } from "../shared/waiting.js";
import type { DrainsExplanation, NodeExplanation } from "./drains.js";
import type { PodExplanation } from "./pods.js";

function causes({ error, unhealthyPods = [], expectedPods = 0, currentHealthy = 0 }: ClusterStatus): string {
  const unlisted = expectedPods - currentHealthy - unhealthyPods.length;
  const pods = unhealthyPods.map((pod) => `${formatPod(pod)} (${pod.state})`);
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
  const queue = waiting?.length ? [`Waiting for this budget: ${formatWaiting(waiting, Date.now())}.`] : [];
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

const stays = ({ allowed, followsOthers }: PodExplanation): boolean => !allowed && !followsOthers;

/** Pods take time to stop, which nothing here can know. */
function formatEstimate(seconds: number): string {
  return `about ${formatDuration(1_000 * seconds)}, plus the time that pods take to stop`;
}

function summary({ node, allowed, goesOnByItself, estimatedSeconds, pods }: NodeExplanation): string {
  const all = plural(pods.length, "pod");
  if (!goesOnByItself)
    return `Node ${plain(node)} cannot be fully drained now: ${pods.filter(stays).length} of ${all} would stay.`;
  const time = estimatedSeconds ? ` It takes ${formatEstimate(estimatedSeconds)}.` : "";
  if (allowed) return `Node ${plain(node)} could be drained now: ${all} would go.${time}`;
  return `Node ${plain(node)} can be drained. ${pods.filter((pod) => pod.allowed).length} of ${all} can go now, and the drain will go on by itself, one pod at a time, as each replacement turns Ready.${time}`;
}

/** Names the pods that are down already, since the drains depend on their coming back. */
function awaitedNotes(pods: readonly PodExplanation[]): string[] {
  const clusters = pods.flatMap(({ followsOthers, clusters: own = [] }) => (followsOthers ? own : []));
  const down = new Set(
    clusters.flatMap(({ name, unhealthyPods = [] }) =>
      unhealthyPods.map((pod) => `${formatPod(pod)} in ${name} (${pod.state})`),
    ),
  );
  const more = down.size > 10 ? `, and ${down.size - 10} more` : "";
  return down.size > 0 ? [`Down already, and awaited: ${[...down].slice(0, 10).join(", ")}${more}.`] : [];
}

/** Each cause once, by the first pod that it holds. */
function causesText(pods: readonly PodExplanation[]): string[] {
  const byCause = Map.groupBy(pods.filter(stays), ({ namespace, budget, group, pod, reason }) =>
    reason === "EvictionFailed" ? reason : [namespace, budget ?? pod, group, reason].join("/"),
  );
  return [...byCause.values()].flatMap(([first]) =>
    first ? ["", paint("bold", `Why ${first.namespace}/${first.pod} stays:`), ...details(first)] : [],
  );
}

function outcome({ allowed, followsOthers, reason }: PodExplanation): string {
  if (allowed || followsOthers) return paint("green", allowed ? "goes" : "follows");
  return paint("red", reason === "EvictionFailed" ? "fails" : "waits");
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
  const skips = skipped.length > 0 ? [`A drain leaves DaemonSet and mirror pods alone: ${skipped.join(", ")}.`] : [];
  return [
    wrap(summary(explanation), ""),
    ...(pods.length > 0 ? ["", ...podTable(pods)] : []),
    ...paragraphs([...awaitedNotes(pods), ...notes, ...skips]),
    ...causesText(pods),
  ];
}

function nodeRow({ node, pods, goesOnByItself, estimatedSeconds = 0 }: NodeExplanation): string[] {
  const counts = [pods.length, pods.filter(({ budget }) => budget).length].map(String);
  if (goesOnByItself) return [`  ${plain(node)}`, ...counts, paint("green", formatDuration(1_000 * estimatedSeconds))];
  const reasons = new Set(pods.filter(stays).map(({ reason }) => reason));
  return [`  ${plain(node)}`, ...counts, paint("red", `stuck: ${[...reasons].join(", ")}`)];
}

function drainsSummary({ nodes, estimatedSeconds }: DrainsExplanation): string {
  const stuck = nodes.filter(({ goesOnByItself }) => !goesOnByItself).length;
  const all = plural(nodes.length, "node");
  const time =
    estimatedSeconds > 0
      ? `One after another, that takes ${formatEstimate(estimatedSeconds)}.`
      : "No budget slows that down.";
  if (stuck === 0) return `${all} can be drained. ${time}`;
  return `${stuck} of ${all} cannot be fully drained now.${stuck < nodes.length ? ` The rest can. ${time}` : ""}`;
}

export function drainsText(explanation: DrainsExplanation): string[] {
  const pods = explanation.nodes.flatMap((node) => node.pods);
  return [
    wrap(drainsSummary(explanation), ""),
    "",
    ...table([["  NODE", "PODS", "GUARDED", "ITS DRAIN ALONE"], ...explanation.nodes.map(nodeRow)]),
    ...paragraphs(awaitedNotes(pods)),
    ...causesText(pods),
  ];
}
