import { plain, plural } from "../budget/text.js";
import type { NodeExplanation, PodExplanation } from "../inspect/explanation.js";
import { type ClusterStatus, spellWaiting } from "../status/status.js";
import { paint, table, wrap } from "./terminal.js";

function causes({ error, unhealthyPods = [], expectedPods = 0, currentHealthy = 0 }: ClusterStatus): string {
  const unlisted = expectedPods - currentHealthy - unhealthyPods.length;
  const pods = unhealthyPods.map(({ name, state }) => `${name} (${state})`);
  const rest = unlisted > 0 ? [`${plural(unlisted, "pod")} ${pods.length > 0 ? "more" : "missing"}`] : [];
  return plain(error ?? ([...pods, ...rest].join(", ") || "-"), 1024);
}

function details({ message, clusters, notes, allowed, reason, waiting }: PodExplanation): string[] {
  const rows = (clusters ?? []).map((cluster) => [
    `  ${plain(cluster.name)}`,
    cluster.reachable ? `${cluster.currentHealthy}/${cluster.expectedPods}` : paint("red", "unreachable"),
    causes(cluster),
  ]);
  const queue = waiting?.length ? [`Waiting for this budget: ${spellWaiting(waiting, Date.now())}.`] : [];
  const wayOut =
    !allowed && ["NoRoom", "PeerUnreachable", "ProbeRefused", "ProbeFailed"].includes(reason)
      ? ['To let one pod go regardless, annotate it with xpdb.form3.tech/allow-disruption="<reason>".']
      : [];
  return [
    wrap(plain(message, 4096), "  "),
    ...(rows.length > 0 ? ["", ...table([["  CLUSTER", "HEALTHY", "NOT HEALTHY"], ...rows])] : []),
    ...[...queue, ...notes, ...wayOut].flatMap((note) => ["", wrap(plain(note, 4096), "  ")]),
  ];
}

export function podText(explanation: PodExplanation): string[] {
  const { namespace, pod, allowed, reason } = explanation;
  const answer = allowed ? paint("green", "could go now") : paint("red", "cannot go now");
  return [`Pod ${namespace}/${pod} ${answer} (${reason}).`, ...details(explanation)];
}

export function nodeText({ node, allowed, pods, skipped, notes }: NodeExplanation): string[] {
  const waiting = pods.filter((pod) => !pod.allowed);
  const summary = allowed
    ? `${paint("green", "could be drained now")}: ${plural(pods.length, "pod")} would go`
    : `${paint("red", "cannot be fully drained now")}: ${pods.length - waiting.length} of ${plural(pods.length, "pod")} would go`;
  const rows = pods.map(({ namespace, pod, budget, allowed, reason }) => [
    `  ${namespace}/${pod}`,
    budget ?? "-",
    allowed ? paint("green", "goes") : paint("red", reason === "MultipleBudgets" ? "fails" : "waits"),
    reason,
  ]);
  const causesOnce = Map.groupBy(
    waiting,
    ({ namespace, budget, pod, reason }) => `${namespace}/${budget ?? pod}/${reason}`,
  );
  const skips = skipped.length > 0 ? [`A drain leaves DaemonSet and mirror pods alone: ${skipped.join(", ")}.`] : [];
  return [
    `Node ${plain(node)} ${summary}.`,
    ...(rows.length > 0 ? ["", ...table([["  POD", "BUDGET", "OUTCOME", "REASON"], ...rows])] : []),
    ...[...notes, ...skips].flatMap((note) => ["", wrap(note, "  ")]),
    ...[...causesOnce.values()].flatMap(([first]) =>
      first ? ["", `Why ${first.namespace}/${first.pod} stays:`, ...details(first)] : [],
    ),
  ];
}
