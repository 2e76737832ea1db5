# Prometheus rules for TimeMark. docs/metrics.md explains each metric.
groups:
  - name: timemark-provider
    rules:
      # Punctuation and spacing ("silent") never carry the mark, so they are left out.
      - record: instance:timemark_tokens_markable:rate10m
        expr: >
          sum by (job, instance) (rate(timemark_tokens_marked_total[10m]))
          + sum by (job, instance) (rate(timemark_tokens_unmarked_total{reason!="silent"}[10m]))

      - record: instance:timemark_tokens_marked:ratio_rate10m
        expr: >
          sum by (job, instance) (rate(timemark_tokens_marked_total[10m]))
          / (instance:timemark_tokens_markable:rate10m > 1)

      - alert: TimeMarkCoverageFalling
        expr: >
          instance:timemark_tokens_marked:ratio_rate10m < 0.5
          or instance:timemark_tokens_marked:ratio_rate10m
          < 0.8 * avg_over_time(instance:timemark_tokens_marked:ratio_rate10m[1d])
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} marks only {{ $value | humanizePercentage }} of its tokens."
          action: See timemark_tokens_unmarked_total for the reason.

      - alert: TimeMarkNoKey
        expr: min by (job, instance) (timemark_key_available) == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} has no key, so new requests are unmarked or refused."
          action: Its log says why the key service gives no lease.

      - alert: TimeMarkReceiptsLost
        expr: sum by (job, instance, reason) (increase(timemark_receipts_lost_total[10m])) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} lost receipts ({{ $labels.reason }}), so some text will not be attested."
          action: Check that the key service is reachable and keeps up.

      - alert: TimeMarkStepsFailing
        expr: sum by (job, instance) (increase(timemark_step_failures_total[10m])) > 0
        labels:
          severity: critical
        annotations:
          summary: "A fault on {{ $labels.instance }} leaves tokens unmarked."
          action: Its log has the traceback.

      # Remove this rule, or select a job in it, if some of your vLLM servers are not to mark.
      - alert: TimeMarkNotLoaded
        expr: >
          count by (job, instance) (vllm:num_requests_running)
          unless count by (job, instance) (timemark_key_available)
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} runs vLLM and reports nothing from TimeMark."
          action: Start it with --logits-processor timemark.

  - name: timemark-authority
    rules:
      - alert: TimeMarkHSMDown
        expr: timemark_authority_key_store_up == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot reach its key store."
          action: Restore the HSM. Until then this replica cannot seal or search.

      - alert: TimeMarkDatabaseDown
        expr: timemark_authority_database_up == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot write to its database."
          action: Its log says whether the database is away, full or read-only.

      # A fault that comes and goes never holds the alert above for a minute.
      - alert: TimeMarkLeasesFailing
        expr: >
          sum by (job, instance)
          (rate(timemark_authority_requests_total{route="lease",status=~"5.."}[2m])) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} keeps failing to lease keys."
          action: Its log says why.

      - alert: TimeMarkClockWrong
        expr: timemark_authority_clock_ok == 0 or abs(timemark_authority_clock_offset_seconds) > 15
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The clock of {{ $labels.instance }} has jumped, or disagrees with the time stamps."
          action: Correct it. A wrong clock gives wrong dates.

      - alert: TimeMarkRecordsLost
        expr: timemark_authority_history_ok == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The database of {{ $labels.instance }} lacks seals that it has signed."
          action: Restore a newer backup, or run timemark-keys acknowledge-gap.

      - alert: TimeMarkSealsLate
        expr: timemark_authority_seal_delay_seconds > 120
        labels:
          severity: critical
        annotations:
          summary: "A seal at {{ $labels.instance }} is more than two minutes overdue."
          action: Its log says why sealing fails.

      # After ten minutes, whoever checks a bundle is warned.
      - alert: TimeMarkStampsLate
        expr: timemark_authority_stamp_delay_seconds > 300
        labels:
          severity: warning
        annotations:
          summary: "A seal at {{ $labels.instance }} has waited five minutes for its time stamp."
          action: Check the time-stamp authority in TIMEMARK_TIMESTAMP_URL.
