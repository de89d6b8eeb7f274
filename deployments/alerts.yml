# Prometheus rules for the output of `tefs status --prometheus`.
groups:
  - name: tefs
    rules:
      - alert: TefsNotRunning
        expr: tefs_alert{kind=~"failed|overdue|broken"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.study }} {{ $labels.basin }}: {{ $labels.kind }}"
      - alert: TefsNeedsALook
        expr: tefs_alert{kind!~"failed|overdue|broken"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.study }} {{ $labels.basin }}: {{ $labels.kind }}"
      - alert: TefsUndelivered
        expr: tefs_undelivered_alerts > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.study }} has alerts that nobody took"
      # The others also fire when `tefs status` itself has stopped. Fit the ages to your schedules.
      - alert: TefsSilent
        expr: time() - tefs_last_run_timestamp_seconds > 2 * 86400
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.study }} has had no run for two days"
      - alert: TefsNotWatched
        expr: time() - tefs_status_timestamp_seconds > 3600
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.study }}: its metrics are old"
      - alert: TefsMetricsMissing
        expr: absent(tefs_healthy)
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: No study reports its health
