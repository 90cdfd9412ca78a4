export interface MetricSpec {
  readonly type: "counter" | "gauge" | "histogram";
  readonly labels: readonly string[];
  readonly help: string;
  readonly buckets?: readonly number[];
}

const GRPC = ["grpc_type", "grpc_service", "grpc_method"] as const;
const GRPC_BUCKETS = [0.01, 0.1, 0.3, 0.6, 1, 3, 5];
const BUDGET = ["namespace", "budget"] as const;

/** Every metric that we export, besides those of the process. */
export const METRICS = {
  xpdb_decisions_total: {
    type: "counter",
    labels: ["allowed", "reason", "dry_run"],
    help: "Admission decisions.",
  },
  xpdb_decision_duration_seconds: {
    type: "histogram",
    labels: ["covered"],
    help: "Time from a review's arrival to its answer, less any wait for a lock. covered tells whether a budget had a say.",
    buckets: [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.5, 1, 2, 5],
  },
  xpdb_event_loop_delay_seconds: {
    type: "histogram",
    labels: [],
    help: "How long a review would have waited for the guard's one thread, sampled every 100 ms.",
    buckets: [0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1],
  },
  xpdb_waived_refusals_total: {
    type: "counter",
    labels: ["namespace", "reason"],
    help: "Refusals that --dry-run or enforcement: Warn turned into warnings.",
  },
  xpdb_pod_eviction_rejected: {
    type: "counter",
    labels: ["namespace", "resource", "subresource", "operation"],
    help: "Disruptions that were refused, or would have been but for --dry-run or enforcement: Warn.",
  },
  xpdb_pod_matches_multiple_xpdbs: {
    type: "counter",
    labels: ["namespace"],
    help: "Reviews of a pod that several unsuspended budgets match.",
  },
  xpdb_lock_errors: {
    type: "counter",
    labels: ["namespace"],
    help: "Refusals of a request that could not get the budget's lock in every cluster.",
  },
  xpdb_ready: { type: "gauge", labels: [], help: "1 while this replica is ready to answer the webhook." },
  xpdb_peer_up: { type: "gauge", labels: ["peer"], help: "1 if the last call to the peer got an answer." },
  xpdb_cache_age_seconds: {
    type: "gauge",
    labels: [],
    help: "Time since the cache was last known to be current, or since the start if it never was.",
  },
  xpdb_cache_unproven: {
    type: "gauge",
    labels: ["kind", "cause"],
    help: "1 for each kind of object that verdicts read live. The cause is NoProof or WatchFailing.",
  },
  xpdb_crd_outdated: {
    type: "gauge",
    labels: [],
    help: "1 if the installed CRD lacks fields that this program knows.",
  },
  xpdb_open_reservations: { type: "gauge", labels: [], help: "Reservations in this cluster's lease table." },
  xpdb_certificate_expiry_timestamp_seconds: {
    type: "gauge",
    labels: ["certificate"],
    help: "When a certificate in use expires: webhook, controller, or the longest-lived ca.",
  },
  xpdb_certificate_reload_errors_total: {
    type: "counter",
    labels: ["certificate"],
    help: "Changes to certificate files that were unusable, so that the last good ones stayed.",
  },
  xpdb_budget_expected_pods: { type: "gauge", labels: BUDGET, help: "Pods that should exist, over all clusters." },
  xpdb_budget_current_healthy: { type: "gauge", labels: BUDGET, help: "Healthy pods, over all clusters." },
  xpdb_budget_desired_healthy: { type: "gauge", labels: BUDGET, help: "Pods that must stay healthy." },
  xpdb_budget_disruptions_allowed: { type: "gauge", labels: BUDGET, help: "Healthy pods that could go now." },
  xpdb_budget_disruptions_in_flight: {
    type: "gauge",
    labels: BUDGET,
    help: "Pods that were let go and are not gone yet, over all clusters.",
  },
  xpdb_budget_blocked: {
    type: "gauge",
    labels: BUDGET,
    help: "1 if the budget is enforced, has pods, and lets no healthy one go. A freeze, a closed window, and maxUnavailable: 0 with deletePolicy: Allow do not count.",
  },
  xpdb_budget_paused: {
    type: "gauge",
    labels: [...BUDGET, "reason"],
    help: "1 while the budget lets no pod go by design. The reason is Frozen or OutsideWindow.",
  },
  xpdb_budget_domain_unavailable_pods: {
    type: "gauge",
    labels: [...BUDGET, "domain"],
    help: "Under withinOneDomain, the pods that are down in each domain that has any. The domain is empty if it is not known.",
  },
  xpdb_budget_warning: {
    type: "gauge",
    labels: [...BUDGET, "condition"],
    help: "1 for each warning condition that the budget's status has.",
  },
  xpdb_budget_longest_wait_seconds: {
    type: "gauge",
    labels: BUDGET,
    help: "How long the first client in the budget's queue has waited, in any cluster. 0 if nobody waits.",
  },
  xpdb_controller_wakes_total: {
    type: "counter",
    labels: ["namespace"],
    help: "Pods that were annotated to tell their controller that its turn has come.",
  },
  xpdb_autoscaler_hints_total: {
    type: "counter",
    labels: ["namespace", "change"],
    help: "Pods whose hints for autoscalers were set or cleared.",
  },
  grpc_server_started_total: { type: "counter", labels: GRPC, help: "Calls received." },
  grpc_server_handled_total: { type: "counter", labels: [...GRPC, "grpc_code"], help: "Calls answered." },
  grpc_server_handling_seconds: {
    type: "histogram",
    labels: GRPC,
    help: "Time to answer a call.",
    buckets: GRPC_BUCKETS,
  },
  grpc_client_started_total: { type: "counter", labels: GRPC, help: "Calls made to peers and probes." },
  grpc_client_handled_total: { type: "counter", labels: [...GRPC, "grpc_code"], help: "Calls that ended." },
  grpc_client_handling_seconds: {
    type: "histogram",
    labels: GRPC,
    help: "Time that a call took.",
    buckets: GRPC_BUCKETS,
  },
} as const satisfies Record<string, MetricSpec>;

/** Those of `x-pdb probe`. */
export const PROBE_METRICS = {
  xpdb_probe_checks_total: {
    type: "counter",
    labels: ["result"],
    help: "Questions that the probe was asked. The result is allowed, refused, or failed if it got no answer.",
  },
  xpdb_probe_check_duration_seconds: {
    type: "histogram",
    labels: [],
    help: "Time that the probe took to answer.",
    buckets: [0.01, 0.05, 0.1, 0.25, 0.5, 1, 2],
  },
} as const satisfies Record<string, MetricSpec>;
