# Each rule has a case in alerts.test.yaml. The first expects the scrape job to be named aclbridge.
groups:
  - name: aclbridge
    rules:
      - alert: AclbridgeDown
        expr: up{job="aclbridge"} == 0 or absent(up{job="aclbridge"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: A gateway cannot be scraped, or none is found.

      - alert: AclbridgeRequestsFailing
        expr: |
          sum by (route, fault) (rate(aclbridge_requests_total{fault=~"upstream|gateway"}[5m]))
            / on (route) group_left
          sum by (route) (rate(aclbridge_requests_total[5m])) > 0.02
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Over 2% of requests on {{ $labels.route }} fail through the {{ $labels.fault }}'s fault.

      - alert: AclbridgeTransfersCutShort
        expr: sum by (fault) (rate(aclbridge_aborted_transfers_total{fault!="caller"}[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Replies keep being cut short through the {{ $labels.fault }}'s fault.

      # Reads only: the time of an upload includes its transfer.
      - alert: AclbridgeReadsSlow
        expr: |
          histogram_quantile(0.99, sum by (route, le) (
            rate(aclbridge_request_duration_seconds_bucket{operation=~"GetObject|HeadObject"}[5m])
          )) > 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Over 1% of reads on {{ $labels.route }} wait more than a second for their reply to begin.

      - alert: AclbridgeOverloaded
        expr: rate(aclbridge_shed_connections_total[5m]) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Callers are being turned away. Add replicas or raise limits.connections.

      - alert: AclbridgeLocksFailing
        expr: sum by (reason) (rate(aclbridge_lock_failures_total[5m])) > 0
        for: 6m
        labels:
          severity: critical
        annotations:
          summary: Writes keep failing for want of a lock ({{ $labels.reason }}). Check Redis.

      - alert: AclbridgeMirrorBehind
        expr: max by (route, bucket) (aclbridge_mirror_lag_seconds) > 60
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The follower of {{ $labels.bucket }} is behind, so it cannot be switched to. Is sync running?

      - alert: AclbridgeMirrorBlocked
        expr: max by (route, bucket) (aclbridge_mirror_blocked_keys) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Some keys of {{ $labels.bucket }} block a switch. `aclbridge migrate status` names them.

      - alert: AclbridgeMirrorPhasesDiffer
        expr: sum by (route, bucket) (max by (route, bucket, phase) (aclbridge_mirror_phase)) > 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Replicas disagree on the phase of {{ $labels.bucket }}. Check that all reach the same Redis.

      - alert: AclbridgeConfigStale
        expr: aclbridge_config_stale == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: A reload failed, so an older config is in use and a restart may fail. The log says why.

      # A route's series appear with its first ACL, and increase() misses what they start at.
      - alert: AclbridgeAclsNotCarried
        expr: |
          sum by (route, result) (
            increase(aclbridge_translations_total{result!="exact"}[15m]) > 0
            or
            aclbridge_translations_total{result!="exact"} > 0
              unless aclbridge_translations_total offset 15m
          )
        labels:
          severity: warning
        annotations:
          summary: ACLs on {{ $labels.route }} were {{ $labels.result }}. The audit log names the grants.
