groups:
  - name: fairrmab
    rules:
      # Every replica reports every deployment, hence `max by`.
      - alert: FairrmabFloorsViolated
        expr: max by (deployment) (fairrmab_arms_violated) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} arms of {{ $labels.deployment }} are over a gap, or too far behind their floors."
      - alert: FairrmabPromisesBroken
        expr: min by (deployment) (fairrmab_promises_kept) == 0
        labels: {severity: critical}
        annotations:
          summary: "Someone in {{ $labels.deployment }} has waited longer than promised. Its report says who, and why."
      - alert: FairrmabAdviceFellShort
        expr: max by (deployment) (fairrmab_arms_violated_on_advice) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} arms of {{ $labels.deployment }} were not advised often enough. Look for a cut budget."
      - alert: FairrmabNoList
        expr: max by (deployment) (fairrmab_warning{code="no_list"}) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.deployment }} has no list for the present period. Check that its scheduler is running."
      - alert: FairrmabWarning
        expr: max by (deployment, code) (fairrmab_warning{code!="no_list"}) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.deployment }} has the warning {{ $labels.code }}. Its dashboard page says more."
      - alert: FairrmabDown
        expr: up{job="fairrmab"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes, or refuses their key."
      - alert: FairrmabDatabaseDown
        expr: fairrmab_database_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach its database."
      - alert: FairrmabErrors
        expr: sum(rate(fairrmab_request_seconds_count{status=~"5.."}[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Requests are failing. Look for a full disk, and for errors in the log.
      - alert: FairrmabSlowDecisions
        expr: histogram_quantile(0.99, sum by (le) (rate(fairrmab_request_seconds_bucket{route="/decide"}[10m]))) > 2.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: One decision in a hundred takes more than 2.5 seconds.
      - alert: FairrmabPlannerFallbacks
        expr: increase(fairrmab_planner_fallbacks_total[1h]) > 0
        labels: {severity: info}
        annotations:
          summary: A plan was solved by HiGHS, which is right but far slower.
