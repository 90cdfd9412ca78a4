import { type Budget, forbidsOnlyEvictions } from "../core/model/budget.js";
import type { Decision, Request } from "../core/model/request.js";
import { downByDomain } from "../core/rules/domains.js";
import { rowsOf } from "../core/status/cluster-status.js";
import type { BudgetStatus } from "../core/status/status.js";
import type { KubeEvent, Recorder } from "../kube/storage/events.js";
import type { Log } from "../support/telemetry/log.js";
import type { Metrics } from "../support/telemetry/metrics.js";

function eventsFor(
  { name, user, action }: Request,
  { verdict, waived, pod, budget, budgets = [] }: Decision,
): KubeEvent[] {
  const how = action === "eviction" ? "" : action === "restart" ? " (a restart in place)" : " (a delete)";
  const what = `attempted eviction of ${name}${how} by ${user}`;
  const events: KubeEvent[] = [];
  const add = (on: "Pod" | "XPodDisruptionBudget", type: KubeEvent["type"], reason: string, message: string): void => {
    const object = on === "Pod" ? pod : budget;
    if (object) events.push({ kind: on, object, type, reason, message });
  };
  const subject = budget ? "XPodDisruptionBudget" : "Pod";
  if (verdict.reason === "Override") {
    const message = `${user} disrupted ${name} without a check: ${verdict.message}`;
    add("Pod", "Warning", "DisruptionOverridden", message);
    add("XPodDisruptionBudget", "Warning", "DisruptionOverridden", message);
  } else if (verdict.reason === "ExemptUser") {
    add(
      "XPodDisruptionBudget",
      "Warning",
      "DisruptionExempted",
      `${user} deleted ${name} without a check: ${verdict.message}`,
    );
  } else if (waived) {
    add(subject, "Warning", "Blocked", `${what}: ${waived.reason}: allowed because ${verdict.message}`);
  } else if (!verdict.allowed) {
    add(subject, "Normal", "Blocked", `${what}: ${verdict.reason}: ${verdict.message}`);
  } else if (["WithinBudget", "Surplus", "UnhealthyPod", "DeleteAllowed"].includes(verdict.reason)) {
    const message = `${what}: ${verdict.message}`;
    for (const object of budgets)
      events.push({ kind: "XPodDisruptionBudget", object, type: "Normal", reason: "Accepted", message });
  }
  return events;
}

function count(metrics: Metrics, request: Request, { verdict, waived, hasSeveralBudgets, metLock }: Decision): void {
  const refusal = verdict.allowed ? waived : verdict;
  if (!refusal && !hasSeveralBudgets) return;
  const namespace = metrics.namespaceLabel(request.namespace);
  if (hasSeveralBudgets) metrics.xpdb_pod_matches_multiple_xpdbs.inc({ namespace });
  if (waived) metrics.xpdb_waived_refusals_total.inc({ namespace, reason: waived.reason });
  if (!refusal) return;
  if (metLock) metrics.xpdb_lock_errors.inc({ namespace });
  const subresource = request.action === "eviction" ? "eviction" : "";
  const operation = subresource ? "CREATE" : request.action === "restart" ? "UPDATE" : "DELETE";
  metrics.xpdb_pod_eviction_rejected.inc({ namespace, resource: "pods", subresource, operation });
}

/** Turns a decision into its log line, its metrics and its events. */
export function createDecisionReporter(
  log: Log,
  metrics: Metrics,
  recorder: Recorder,
): (request: Request, decision: Decision, elapsedMs: number) => void {
  return (request, decision, elapsedMs) => {
    const { verdict, budget, pod, waived, writeError } = decision;
    const { allowed, reason, message } = verdict;
    const { namespace, name, action, user, dryRun } = request;
    log[writeError ? "warn" : "info"]("decision", {
      allowed,
      reason,
      namespace,
      pod: name,
      uid: pod?.uid,
      action,
      user,
      budget: budget?.name,
      dryRun: dryRun || undefined,
      waived: waived?.reason,
      durationMs: Math.round(elapsedMs * 10) / 10,
      waitedMs: Math.round(decision.waitedMs ?? 0) || undefined,
      detail: message,
      queue: decision.queue,
      mishap: writeError,
    });
    metrics.xpdb_decisions_total.inc({ allowed: String(allowed), reason, dry_run: String(dryRun) });
    // Waiting for a lock is the budget's pacing, and no sign of a slow guard.
    const workedMs = Math.max(0, elapsedMs - (decision.waitedMs ?? 0));
    metrics.xpdb_decision_duration_seconds.observe({ covered: String(budget !== undefined) }, workedMs / 1000);
    if (dryRun) return;
    count(metrics, request, decision);
    for (const event of eventsFor(request, decision)) recorder.record(event);
  };
}

function pauseOf({ conditions }: BudgetStatus): string | undefined {
  const reason = conditions[0]?.reason;
  return reason === "Frozen" || reason === "OutsideWindow" ? reason : undefined;
}

function isBlocked(status: BudgetStatus, budget: Budget): number {
  const isMeant = !budget.isEnforced || forbidsOnlyEvictions(budget) || pauseOf(status);
  const lacksRoom = status.disruptionsAllowed === 0 || Boolean(status.groups?.withoutRoom);
  return Number(!isMeant && lacksRoom && status.expectedPods > 0);
}

function setLabelledGauges(metrics: Metrics, statuses: ReadonlyMap<Budget, BudgetStatus>): void {
  const {
    xpdb_budget_warning: warnings,
    xpdb_budget_paused: pauses,
    xpdb_budget_domain_unavailable_pods: domains,
  } = metrics;
  for (const gauge of [warnings, pauses, domains]) gauge.reset();
  for (const [{ namespace, name: budget, topologyKey }, status] of statuses) {
    for (const { type } of status.conditions.slice(1)) warnings.set({ namespace, budget, condition: type }, 1);
    const reason = pauseOf(status);
    if (reason) pauses.set({ namespace, budget, reason }, 1);
    for (const [domain, pods] of topologyKey ? downByDomain(rowsOf(status)) : [])
      domains.set({ namespace, budget, domain }, pods);
  }
}

export function setBudgetGauges(metrics: Metrics, statuses: ReadonlyMap<Budget, BudgetStatus>): void {
  const gauges: [Metrics["xpdb_budget_blocked"], (status: BudgetStatus, budget: Budget) => number][] = [
    [metrics.xpdb_budget_expected_pods, (status) => status.expectedPods],
    [metrics.xpdb_budget_current_healthy, (status) => status.currentHealthy],
    [metrics.xpdb_budget_desired_healthy, (status) => status.desiredHealthy],
    [metrics.xpdb_budget_disruptions_allowed, (status) => status.disruptionsAllowed],
    [metrics.xpdb_budget_disruptions_in_flight, (status) => status.disruptionsInFlight],
    [metrics.xpdb_budget_blocked, isBlocked],
    [
      metrics.xpdb_budget_longest_wait_seconds,
      ({ waiting }) => (waiting?.[0] ? Math.max(0, Math.round((Date.now() - Date.parse(waiting[0].since)) / 1000)) : 0),
    ],
  ];
  setLabelledGauges(metrics, statuses);
  for (const [gauge, read] of gauges) {
    gauge.reset();
    for (const [budget, status] of statuses)
      gauge.set({ namespace: budget.namespace, budget: budget.name }, read(status, budget));
  }
}
