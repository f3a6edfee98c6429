rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: a failover is no outage, but losing the last leader is
    interval: 1m
    input_series:
      - { series: 'clockwork_leader{clock="app",instance="a"}', values: 1x4 stale }
      - { series: 'clockwork_healthy{clock="app",instance="a"}', values: 1x4 stale }
      - { series: 'clockwork_leader{clock="app",instance="b"}', values: 0x5 1x9 stale }
      - { series: 'clockwork_healthy{clock="app",instance="b"}', values: 1x15 stale }
      - { series: 'clockwork_leader{clock="other",instance="c"}', values: 1x30 }
      - { series: 'clockwork_healthy{clock="other",instance="c"}', values: 1x30 }
    alert_rule_test:
      - { eval_time: 5m, alertname: ClockworkDown }
      - { eval_time: 10m, alertname: ClockworkDown }
      - eval_time: 19m
        alertname: ClockworkDown
        exp_alerts: &down
          - exp_labels: { severity: critical, clock: app }
            exp_annotations: { summary: 'The clock "app" has no healthy leader, so nothing is running.' }

  - name: a leader without its store is down, however healthy its standby
    interval: 1m
    input_series:
      - { series: 'clockwork_leader{clock="app",instance="a"}', values: 1x9 }
      - { series: 'clockwork_healthy{clock="app",instance="a"}', values: 1 0x8 }
      - { series: 'clockwork_leader{clock="app",instance="b"}', values: 0x9 }
      - { series: 'clockwork_healthy{clock="app",instance="b"}', values: 1x9 }
    alert_rule_test:
      - { eval_time: 4m, alertname: ClockworkDown, exp_alerts: *down }

  - name: a clock that was never scraped is down
    interval: 1m
    alert_rule_test:
      - eval_time: 3m
        alertname: ClockworkDown
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "The clock has no healthy leader, so nothing is running." }

  - name: a failure from before the first scrape fires until the job succeeds
    interval: 1m
    input_series:
      - { series: 'clockwork_failing_events{clock="app",job_name="backup"}', values: 1x20 0x10 }
      - { series: 'clockwork_runs_total{clock="app",job_name="backup",outcome="failed"}', values: 1x31 }
    alert_rule_test:
      - eval_time: 0m
        alertname: ClockworkJobFailing
        exp_alerts: &failing
          - exp_labels: { severity: warning, clock: app, job_name: backup }
            exp_annotations: { summary: backup is failing. }
      - { eval_time: 20m, alertname: ClockworkJobFailing, exp_alerts: *failing }
      - { eval_time: 27m, alertname: ClockworkJobFailing }

  - name: a failure between two scrapes fires
    interval: 1m
    input_series:
      - { series: 'clockwork_failing_events{clock="app",job_name="backup"}', values: 0x9 }
      - { series: 'clockwork_runs_total{clock="app",job_name="backup",outcome="failed"}', values: 0x4 1x4 }
    alert_rule_test:
      - { eval_time: 4m, alertname: ClockworkJobFailing }
      - { eval_time: 5m, alertname: ClockworkJobFailing, exp_alerts: *failing }

  - name: only the job whose due time stands still is overdue
    interval: 1m
    input_series:
      - { series: 'clockwork_next_due_timestamp_seconds{clock="app",job_name="backup"}', values: 60x9 }
      - { series: 'clockwork_next_due_timestamp_seconds{clock="app",job_name="punctual"}', values: 60+60x9 }
      - { series: 'clockwork_next_due_timestamp_seconds{clock="app",job_name="paused"}', values: 60 stale }
    alert_rule_test:
      - { eval_time: 3m, alertname: ClockworkJobOverdue }
      - eval_time: 5m
        alertname: ClockworkJobOverdue
        exp_alerts:
          - exp_labels: { severity: warning, clock: app, job_name: backup }
            exp_annotations: { summary: backup is due and has not started. }

  - name: a run that never ends is stuck
    interval: 1m
    input_series:
      - { series: 'clockwork_unfinished_due_timestamp_seconds{clock="app",job_name="backup"}', values: 0x400 }
    alert_rule_test:
      - { eval_time: 5h, alertname: ClockworkRunStuck }
      - eval_time: 6h5m
        alertname: ClockworkRunStuck
        exp_alerts:
          - exp_labels: { severity: warning, clock: app, job_name: backup }
            exp_annotations: { summary: A run of backup is not over six hours after it was due. }
