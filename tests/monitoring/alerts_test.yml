# Run by `promtool test rules`. In each case `good` is a server that must raise nothing.
rule_files:
  - ../../deploy/alerts.yml
evaluation_interval: 1m

tests:
  - name: coverage that is low, or well below the server's own usual level
    interval: 1m
    input_series:
      - series: timemark_tokens_marked_total{instance="good",stage="2"}
        values: 0+900x400
      - series: timemark_tokens_unmarked_total{instance="good",reason="silent"}
        values: 0+5000x400
      - series: timemark_tokens_unmarked_total{instance="good",reason="greedy"}
        values: 0+100x400
      - series: timemark_tokens_marked_total{instance="nearly-idle",stage="2"}
        values: 0+0x400
      - series: timemark_tokens_unmarked_total{instance="nearly-idle",reason="greedy"}
        values: 0+10x400
      - series: timemark_tokens_marked_total{instance="low",stage="2"}
        values: 0+400x400
      - series: timemark_tokens_unmarked_total{instance="low",reason="greedy"}
        values: 0+600x400
      - series: timemark_tokens_marked_total{instance="fallen",stage="2"}
        values: 0+1000x300 300600+600x99
      - series: timemark_tokens_unmarked_total{instance="fallen",reason="greedy"}
        values: 0+0x300 400+400x99
    alert_rule_test:
      - eval_time: 10m
        alertname: TimeMarkCoverageFalling
      - eval_time: 300m
        alertname: TimeMarkCoverageFalling
        exp_alerts:
          - &low
            exp_labels: {instance: low, severity: warning}
            exp_annotations:
              summary: low marks only 40% of its tokens.
              action: &see See timemark_tokens_unmarked_total for the reason.
      - eval_time: 330m
        alertname: TimeMarkCoverageFalling
        exp_alerts:
          - *low
          - exp_labels: {instance: fallen, severity: warning}
            exp_annotations:
              summary: fallen marks only 60% of its tokens.
              action: *see

  - name: a key or an HSM that is missing for more than a moment
    interval: 1m
    input_series:
      - series: timemark_key_available{instance="good"}
        values: 1 1 1 1 0 1
      - series: timemark_key_available{instance="bad",engine="0"}
        values: 1 1 1 1 1 1
      - series: timemark_key_available{instance="bad",engine="1"}
        values: 1 1 0 0 0 1
      - series: timemark_authority_key_store_up{instance="good"}
        values: 1 1 1 1 0 1
      - series: timemark_authority_key_store_up{instance="bad"}
        values: 1 1 0 0 0 1
    alert_rule_test:
      - eval_time: 4m
        alertname: TimeMarkNoKey
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: bad has no key, so new requests are unmarked or refused.
              action: Its log says why the key service gives no lease.
      - eval_time: 4m
        alertname: TimeMarkHSMDown
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: bad cannot reach its key store.
              action: Restore the HSM. Until then this replica cannot seal or search.
      - eval_time: 5m
        alertname: TimeMarkNoKey
      - eval_time: 5m
        alertname: TimeMarkHSMDown

  - name: one lost batch or one failed step
    interval: 1m
    input_series:
      - series: timemark_receipts_lost_total{instance="good",reason="late"}
        values: 7+0x30
      - series: timemark_receipts_lost_total{instance="bad",reason="late"}
        values: 0 0 0 5+0x27
      - series: timemark_step_failures_total{instance="good"}
        values: 0+0x30
      - series: timemark_step_failures_total{instance="bad"}
        values: 0 0 0 1+0x27
    alert_rule_test:
      - eval_time: 5m
        alertname: TimeMarkReceiptsLost
        exp_alerts:
          - exp_labels: {instance: bad, reason: late, severity: warning}
            exp_annotations:
              summary: bad lost receipts (late), so some text will not be attested.
              action: Check that the key service is reachable and keeps up.
      - eval_time: 5m
        alertname: TimeMarkStepsFailing
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: A fault on bad leaves tokens unmarked.
              action: Its log has the traceback.
      - eval_time: 20m
        alertname: TimeMarkReceiptsLost

  - name: a vLLM server that was started without the flag
    interval: 1m
    input_series:
      - series: vllm:num_requests_running{instance="good"}
        values: 0+0x10
      - series: timemark_key_available{instance="good"}
        values: 1+0x10
      - series: vllm:num_requests_running{instance="bad"}
        values: 0+0x10
    alert_rule_test:
      - eval_time: 6m
        alertname: TimeMarkNotLoaded
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: bad runs vLLM and reports nothing from TimeMark.
              action: Start it with --logits-processor timemark.

  - name: an authority whose database, clock, history, seals or stamps fail
    interval: 1m
    input_series:
      - series: timemark_authority_database_up{instance="good"}
        values: 1x8 0
      - series: timemark_authority_database_up{instance="bad"}
        values: 1 1 0x8
      - series: timemark_authority_clock_ok{instance="good"}
        values: 1x8 0
      - series: timemark_authority_clock_ok{instance="bad"}
        values: 1 1 0x8
      - series: timemark_authority_history_ok{instance="good"}
        values: 1x8 0
      - series: timemark_authority_history_ok{instance="bad"}
        values: 1 1 0x8
      - series: timemark_authority_clock_offset_seconds{instance="good"}
        values: 1x10
      - series: timemark_authority_clock_offset_seconds{instance="behind"}
        values: -3600x10
      - series: timemark_authority_seal_delay_seconds{instance="good"}
        values: 5x10
      - series: timemark_authority_seal_delay_seconds{instance="bad"}
        values: 0+60x10
      - series: timemark_authority_stamp_delay_seconds{instance="good"}
        values: 5x10
      - series: timemark_authority_stamp_delay_seconds{instance="bad"}
        values: 0+60x10
      - series: timemark_authority_requests_total{instance="good",route="lease",status="503"}
        values: 0x7 1x3
      - series: timemark_authority_requests_total{instance="bad",route="lease",status="503"}
        values: 0+3x10
    alert_rule_test:
      - eval_time: 9m
        alertname: TimeMarkDatabaseDown
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: bad cannot write to its database.
              action: Its log says whether the database is away, full or read-only.
      - eval_time: 9m
        alertname: TimeMarkLeasesFailing
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: bad keeps failing to lease keys.
              action: Its log says why.
      - eval_time: 9m
        alertname: TimeMarkRecordsLost
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: The database of bad lacks seals that it has signed.
              action: Restore a newer backup, or run timemark-keys acknowledge-gap.
      - eval_time: 9m
        alertname: TimeMarkSealsLate
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: A seal at bad is more than two minutes overdue.
              action: Its log says why sealing fails.
      - eval_time: 9m
        alertname: TimeMarkStampsLate
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: A seal at bad has waited five minutes for its time stamp.
              action: Check the time-stamp authority in TIMEMARK_TIMESTAMP_URL.
      - eval_time: 9m
        alertname: TimeMarkClockWrong
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: The clock of bad has jumped, or disagrees with the time stamps.
              action: Correct it. A wrong clock gives wrong dates.
          - exp_labels: {instance: behind, severity: critical}
            exp_annotations:
              summary: The clock of behind has jumped, or disagrees with the time stamps.
              action: Correct it. A wrong clock gives wrong dates.
