# promtool test rules alerts.test.yaml
rule_files: [alerts.yaml]

tests:
  - name: a healthy gateway with careless callers raises nothing
    interval: 1m
    input_series:
      - { series: 'up{job="aclbridge"}', values: 1x40 }
      - { series: 'aclbridge_requests_total{route="r",fault="none"}', values: 0+100x40 }
      - { series: 'aclbridge_requests_total{route="r",fault="caller"}', values: 0+100x40 }
      - { series: 'aclbridge_requests_total{route="r",fault="upstream"}', values: 0+1x40 }
      - { series: 'aclbridge_aborted_transfers_total{fault="caller"}', values: 0+9x40 }
      - { series: 'aclbridge_translations_total{route="r",result="exact"}', values: 0+9x40 }
      - { series: 'aclbridge_translations_total{route="r",result="refused"}', values: 3x40 }
      - { series: aclbridge_shed_connections_total, values: 5x40 }
      - { series: aclbridge_config_stale, values: 0x40 }
      - { series: 'aclbridge_mirror_lag_seconds{bucket="b"}', values: 1x40 }
      - { series: 'aclbridge_mirror_blocked_keys{bucket="b"}', values: 0x40 }
      - { series: 'aclbridge_mirror_phase{bucket="b",phase="old",instance="1"}', values: 1x20 0x20 }
      - { series: 'aclbridge_mirror_phase{bucket="b",phase="new",instance="1"}', values: 0x20 1x20 }
      - { series: 'aclbridge_mirror_phase{bucket="b",phase="new",instance="2"}', values: 0x20 1x20 }
      - { series: 'aclbridge_lock_failures_total{reason="lost"}', values: 1x40 }
    promql_expr_test:
      - expr: ALERTS
        eval_time: 30m
        exp_samples: []

  - name: a missing gateway is down
    interval: 1m
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - { labels: '{alertname="AclbridgeDown"}', value: 1 }

  - name: each fault raises its alert
    interval: 1m
    input_series:
      - { series: 'up{job="aclbridge"}', values: 0x40 }
      - { series: 'aclbridge_requests_total{route="r",fault="none"}', values: 0+90x40 }
      - { series: 'aclbridge_requests_total{route="r",fault="upstream"}', values: 0+5x40 }
      - { series: 'aclbridge_requests_total{route="r",fault="gateway"}', values: 0+5x40 }
      - { series: 'aclbridge_aborted_transfers_total{fault="upstream"}', values: 0+1x40 }
      - series: aclbridge_request_duration_seconds_bucket{route="r",operation="GetObject",le="1.0"}
        values: 0+90x40
      - series: aclbridge_request_duration_seconds_bucket{route="r",operation="GetObject",le="2.5"}
        values: 0+100x40
      - series: aclbridge_request_duration_seconds_bucket{route="r",operation="GetObject",le="+Inf"}
        values: 0+100x40
      - { series: aclbridge_shed_connections_total, values: 0+1x40 }
      - { series: aclbridge_config_stale, values: 1x40 }
      - { series: 'aclbridge_mirror_lag_seconds{bucket="b"}', values: 0+60x40 }
      - { series: 'aclbridge_mirror_blocked_keys{bucket="b"}', values: 1x40 }
      - { series: 'aclbridge_mirror_phase{bucket="b",phase="old",instance="1"}', values: 1x40 }
      - { series: 'aclbridge_mirror_phase{bucket="b",phase="new",instance="2"}', values: 1x40 }
      - { series: 'aclbridge_lock_failures_total{reason="unavailable"}', values: 0+1x40 }
      - { series: 'aclbridge_translations_total{route="r",result="narrowed"}', values: 0+1x40 }
      # The first ACL on this route is refused, and no other follows.
      - { series: 'aclbridge_translations_total{route="new",result="refused"}', values: _x25 1x15 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="AclbridgeDown"}', value: 1 }
          - { labels: '{alertname="AclbridgeRequestsFailing"}', value: 2 }
          - { labels: '{alertname="AclbridgeTransfersCutShort"}', value: 1 }
          - { labels: '{alertname="AclbridgeReadsSlow"}', value: 1 }
          - { labels: '{alertname="AclbridgeOverloaded"}', value: 1 }
          - { labels: '{alertname="AclbridgeLocksFailing"}', value: 1 }
          - { labels: '{alertname="AclbridgeMirrorBehind"}', value: 1 }
          - { labels: '{alertname="AclbridgeMirrorBlocked"}', value: 1 }
          - { labels: '{alertname="AclbridgeMirrorPhasesDiffer"}', value: 1 }
          - { labels: '{alertname="AclbridgeConfigStale"}', value: 1 }
          - { labels: '{alertname="AclbridgeAclsNotCarried"}', value: 2 }
