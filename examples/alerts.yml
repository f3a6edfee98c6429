# Prometheus alert rules for a clock that is scraped at /metrics. Check them with
#   promtool test rules examples/alerts.test.yml
groups:
  - name: clockwork
    rules:
      # A clock seen in the last day has no healthy leader, or none has been seen at all.
      # Losing a standby is not an outage, and a failover is over long before this fires.
      - alert: ClockworkDown
        expr: |
          group by (clock) (max_over_time(clockwork_leader[1d]))
            unless on (clock) (clockwork_leader == 1 and clockwork_healthy == 1)
          or absent_over_time(clockwork_leader[1d])
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: 'The clock {{ with $labels.clock }}"{{ . }}" {{ end }}has no healthy leader, so nothing is running.'

      # The gauge is read from the store, so it has a job's very first failure and outlives a restart.
      # The counter has the failure that a success hid between two scrapes.
      - alert: ClockworkJobFailing
        expr: |
          max by (clock, job_name) (max_over_time(clockwork_failing_events[5m])) > 0
          or sum by (clock, job_name) (increase(clockwork_runs_total{outcome=~"failed|timed-out"}[5m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job_name }} is failing."

      # Only the leader gives this series, and it leaves out what is paused.
      - alert: ClockworkJobOverdue
        expr: time() - max by (clock, job_name) (clockwork_next_due_timestamp_seconds) > 120
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job_name }} is due and has not started."

      # A run that hangs has its event's later runs skipped, so it is neither failing nor overdue.
      - alert: ClockworkRunStuck
        expr: time() - max by (clock, job_name) (clockwork_unfinished_due_timestamp_seconds) > 6 * 3600
        labels: { severity: warning }
        annotations:
          summary: "A run of {{ $labels.job_name }} is not over six hours after it was due."
