groups:
  - name: x-pdb
    rules:
      - alert: XpdbGuardDown
        expr: absent(xpdb_ready == 1)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No guard is ready, so no pod can be deleted or evicted here, and the other clusters refuse too.
      - alert: XpdbPeerUnreachable
        expr: min by (peer) (xpdb_peer_up) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The peer {{ $labels.peer }} does not answer, so budgets refuse disruptions.
      - alert: XpdbCacheStale
        expr: xpdb_cache_age_seconds > 10
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A guard cannot follow its API server, so it reads live or refuses.
      - alert: XpdbCacheUnprovable
        expr: max by (kind) (xpdb_cache_unproven{cause="NoProof"}) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: >-
            The watch on {{ $labels.kind }} works but never reaches the list that would prove it current. A proxy may
            drop bookmarks, or spread one connection's requests over several API servers.
      - alert: XpdbCrdOutdated
        expr: max(xpdb_crd_outdated) == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The budget's CRD is an older one, so the API server drops fields that budgets rely on.
      - alert: XpdbBudgetBroken
        expr: max by (namespace, budget) (xpdb_budget_warning{condition="BudgetBroken"}) == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The budget {{ $labels.namespace }}/{{ $labels.budget }} has fewer healthy pods than it must.
      - alert: XpdbStandingOverride
        expr: max by (namespace, budget) (xpdb_budget_warning{condition="StandingOverride"}) == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: A pod of the budget {{ $labels.namespace }}/{{ $labels.budget }} has allow-disruption, and is not protected.
      - alert: XpdbBudgetBlocked
        expr: min by (namespace, budget) (xpdb_budget_blocked) == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: The budget {{ $labels.namespace }}/{{ $labels.budget }} has let no healthy pod go for an hour.
      - alert: XpdbBudgetCannotWork
        expr: >-
          max by (namespace, budget, condition)
          (xpdb_budget_warning{condition=~"NoLimit|NeverAllowsDisruption|ProbeFailing|UnreadyPodsHeld|UnlistedCluster|PeerTooOld|NamespaceNotShared|DomainUnknown"}) == 1
        labels: { severity: warning }
        annotations:
          summary: The budget {{ $labels.namespace }}/{{ $labels.budget }} has the condition {{ $labels.condition }}.
      - alert: XpdbLongWait
        expr: max by (namespace, budget) (xpdb_budget_longest_wait_seconds) > 1800
        labels: { severity: warning }
        annotations:
          summary: A drain or a rollout has waited over 30 minutes for the budget {{ $labels.namespace }}/{{ $labels.budget }}.
      - alert: XpdbSlowDecisions
        # A few slow answers are requests that waited for a lock, which is no fault.
        expr: >-
          histogram_quantile(0.99, sum by (le) (rate(xpdb_decision_duration_seconds_bucket[10m]))) > 0.15
          and on () sum(increase(xpdb_decision_duration_seconds_count[10m])) >= 100
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: More than 1% of decisions take longer than 150 ms.
      - alert: XpdbCertificateExpiring
        expr: min by (certificate) (xpdb_certificate_expiry_timestamp_seconds) - time() < 14 * 86400
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The {{ $labels.certificate }} certificate expires within 14 days.
