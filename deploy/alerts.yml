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
