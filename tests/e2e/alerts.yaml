rule_files: [../../deploy/chart/files/alerts.yaml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - { series: 'xpdb_peer_up{peer="b:443"}', values: 1x9 0x70 }
      - { series: 'xpdb_peer_up{peer="c:443"}', values: 1x9 0x2 1x70 }
      - { series: 'xpdb_cache_age_seconds{pod="stale"}', values: 5x9 20+60x70 }
      - { series: 'xpdb_cache_age_seconds{pod="current"}', values: 7x80 }
      - { series: 'xpdb_budget_blocked{namespace="shop",budget="db"}', values: 1x80 }
      - { series: 'xpdb_budget_blocked{namespace="shop",budget="web"}', values: 1x40 0 1x40 }
      - { series: 'xpdb_certificate_expiry_timestamp_seconds{certificate="webhook"}', values: 1211400x80 }
      - { series: 'xpdb_certificate_expiry_timestamp_seconds{certificate="ca"}', values: 9000000x80 }
      - { series: 'xpdb_decision_duration_seconds_bucket{le="0.15"}', values: 0+100x30 3090+90x50 }
      - { series: 'xpdb_decision_duration_seconds_bucket{le="1"}', values: 0+100x80 }
      - { series: 'xpdb_decision_duration_seconds_bucket{le="+Inf"}', values: 0+100x80 }
      - { series: xpdb_decision_duration_seconds_count, values: 0+100x80 }
      - { series: 'xpdb_budget_warning{namespace="shop",budget="db",condition="NoLimit"}', values: _x9 1x70 }
      - { series: 'xpdb_budget_warning{namespace="shop",budget="db",condition="PeerBudgetMismatch"}', values: 1x80 }
      - { series: 'xpdb_budget_warning{namespace="shop",budget="db",condition="BudgetBroken"}', values: _x9 1x70 }
      - { series: 'xpdb_budget_warning{namespace="shop",budget="web",condition="BudgetBroken"}', values: _x12 1 stale }
      - { series: 'xpdb_budget_warning{namespace="shop",budget="db",condition="StandingOverride"}', values: 1x80 }
      - { series: 'xpdb_budget_longest_wait_seconds{namespace="shop",budget="db"}', values: 0+60x80 }
      - { series: 'xpdb_cache_unproven{kind="Pod",cause="NoProof"}', values: 1x80 }
      - { series: 'xpdb_cache_unproven{kind="Lease",cause="WatchFailing"}', values: 1x80 }
      - { series: xpdb_crd_outdated, values: 0x9 1x70 }
    alert_rule_test:
      - alertname: XpdbCacheUnprovable
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, kind: Pod }
            exp_annotations:
              summary: >-
                The watch on Pod works but never reaches the list that would prove it current. A proxy may
                drop bookmarks, or spread one connection's requests over several API servers.
      - { alertname: XpdbCrdOutdated, eval_time: 12m }
      - alertname: XpdbCrdOutdated
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              { summary: "The budget's CRD is an older one, so the API server drops fields that budgets rely on." }
      - { alertname: XpdbBudgetCannotWork, eval_time: 8m }
      - alertname: XpdbBudgetCannotWork
        eval_time: 9m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: shop, budget: db, condition: NoLimit }
            exp_annotations: { summary: The budget shop/db has the condition NoLimit. }
      - { alertname: XpdbBudgetBroken, eval_time: 10m }
      - alertname: XpdbBudgetBroken
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: shop, budget: db }
            exp_annotations: { summary: The budget shop/db has fewer healthy pods than it must. }
      - { alertname: XpdbStandingOverride, eval_time: 14m }
      - alertname: XpdbStandingOverride
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: shop, budget: db }
            exp_annotations: { summary: "A pod of the budget shop/db has allow-disruption, and is not protected." }
      - { alertname: XpdbLongWait, eval_time: 30m }
      - alertname: XpdbLongWait
        eval_time: 31m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: shop, budget: db }
            exp_annotations: { summary: A drain or a rollout has waited over 30 minutes for the budget shop/db. }
      - { alertname: XpdbPeerUnreachable, eval_time: 12m }
      - alertname: XpdbPeerUnreachable
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: critical, peer: "b:443" }
            exp_annotations: { summary: "The peer b:443 does not answer, so budgets refuse disruptions." }
      - { alertname: XpdbCacheStale, eval_time: 12m }
      - alertname: XpdbCacheStale
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, pod: stale }
            exp_annotations: { summary: "A guard cannot follow its API server, so it reads live or refuses." }
      - { alertname: XpdbBudgetBlocked, eval_time: 59m }
      - alertname: XpdbBudgetBlocked
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: shop, budget: db }
            exp_annotations: { summary: The budget shop/db has let no healthy pod go for an hour. }
      - { alertname: XpdbSlowDecisions, eval_time: 30m }
      - alertname: XpdbSlowDecisions
        eval_time: 60m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: More than 1% of decisions take longer than 150 ms. }
      - { alertname: XpdbCertificateExpiring, eval_time: 29m }
      - alertname: XpdbCertificateExpiring
        eval_time: 50m
        exp_alerts:
          - exp_labels: { severity: warning, certificate: webhook }
            exp_annotations: { summary: The webhook certificate expires within 14 days. }
  - interval: 1m
    input_series:
      # One replica is lost, the other turns unready and then stops being scraped, and at last a new one is ready.
      - { series: 'xpdb_ready{pod="one"}', values: 1x4 stale }
      - { series: 'xpdb_ready{pod="two"}', values: 1x9 0x4 stale }
      - { series: 'xpdb_ready{pod="three"}', values: _x25 1x5 }
    alert_rule_test:
      - { alertname: XpdbGuardDown, eval_time: 9m }
      - alertname: XpdbGuardDown
        eval_time: 13m
        exp_alerts: &down
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: No guard is ready, so no pod can be deleted or evicted here, and the other clusters refuse too.
      - { alertname: XpdbGuardDown, eval_time: 24m, exp_alerts: *down }
      - { alertname: XpdbGuardDown, eval_time: 26m }
