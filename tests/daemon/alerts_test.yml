# For `promtool test rules`: each rule fires for the chunk that is in trouble, and not for the one beside it.
rule_files: [../../daemon/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="spacesd", instance="bad"}', values: 0x60}
      - {series: 'up{job="spacesd", instance="good"}', values: 1x60}
      - {series: 'spacesd_config_last_reload_successful{instance="bad"}', values: 0x60}
      - {series: 'spacesd_config_last_reload_successful{instance="good"}', values: 1x60}
      - {series: 'spacesd_chunk_kept{instance="bad"}', values: 0x60}
      - {series: 'spacesd_chunk_kept{instance="good"}', values: 1x59 0}
      - {series: 'spacesd_chunk_check_passed{instance="bad"}', values: 0x60}
      - {series: 'spacesd_chunk_check_passed{instance="good"}', values: 1x60}
      - {series: 'spacesd_chunk_held_up{instance="bad"}', values: 1x60}
      - {series: 'spacesd_chunk_held_up{instance="good"}', values: 0x59 1}
      - {series: 'spacesd_chunk_over_warn_at{instance="bad"}', values: 1x60}
      - {series: 'spacesd_chunk_over_warn_at{instance="good"}', values: 0x58 1 1}
      - {series: 'spaces_chunk_live_bytes{instance="bad"}', values: 0+10x60}
      - {series: 'spaces_chunk_live_bytes{instance="good"}', values: 600x60}
      - {series: 'spaces_chunk_limit_bytes{instance="bad"}', values: 1000x60}
      - {series: 'spaces_chunk_limit_bytes{instance="good"}', values: 1000x60}
      - {series: 'spaces_chunk_refusals_total{instance="bad"}', values: 0+1x60}
      - {series: 'spaces_chunk_refusals_total{instance="good"}', values: 7x60}
      - {series: 'spaces_chunk_repairs_total{instance="bad"}', values: 0+1x60}
      - {series: 'spaces_chunk_repairs_total{instance="good"}', values: 0x30 1x29}
      - {series: 'spaces_chunk_quota_refusals_total{instance="bad", chunk="named"}', values: 0+1x60}
      - {series: 'spaces_process_quota_refusals{instance="bad", chunk="named", process="hog"}', values: 0+1x60}
      - {series: 'spaces_chunk_quota_refusals_total{instance="bad", chunk="unnamed"}', values: 0+1x60}
      - {series: 'spaces_chunk_quota_refusals_total{instance="good"}', values: 7x60}
      - {series: 'spaces_process_quota_refusals{instance="good", process="hog"}', values: 7x60}
      - {series: 'spacesd_chunk_quota_pending{instance="bad"}', values: 1x60}
      - {series: 'spacesd_chunk_quota_pending{instance="good"}', values: 0x59 1}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples:
          - {labels: '{instance="bad"}', value: 12}
      - expr: count by (chunk, process) (ALERTS{alertname="SpacesQuotaRefused"})
        eval_time: 60m
        exp_samples:
          - {labels: '{chunk="named", process="hog"}', value: 1}
          - {labels: '{chunk="unnamed"}', value: 1}
