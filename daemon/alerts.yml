# Example Prometheus alert rules for spacesd. They expect a scrape job named "spacesd".
groups:
  - name: spaces
    rules:
      - alert: SpacesDaemonDown
        expr: up{job="spacesd"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "spacesd on {{ $labels.instance }} does not answer. Clients run on, and nothing watches their chunks."

      - alert: SpacesConfigRefused
        expr: spacesd_config_last_reload_successful == 0
        labels: {severity: warning}
        annotations:
          summary: "spacesd on {{ $labels.instance }} refused its config, and may not start with it."

      - alert: SpacesChunkNotKept
        expr: spacesd_chunk_kept == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Chunk {{ $labels.chunk }} could not be created or adopted. The log of spacesd says why."

      - alert: SpacesChunkCorrupt
        expr: spacesd_chunk_check_passed == 0
        labels: {severity: critical}
        annotations:
          summary: "Chunk {{ $labels.chunk }} failed its check. Run spacesctl check."

      - alert: SpacesChunkHeldUp
        expr: spacesd_chunk_held_up == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "A process holds a lock of chunk {{ $labels.chunk }}, and the others wait. spacesctl stats names it."

      # A cache is full by design: leave its chunk out of the next three, as with {chunk!="cache"}.
      - alert: SpacesChunkNearlyFull
        expr: spacesd_chunk_over_warn_at == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Chunk {{ $labels.chunk }} is over its warn_at."

      - alert: SpacesChunkFilling
        expr: predict_linear(spaces_chunk_live_bytes[1h], 4 * 3600) > spaces_chunk_limit_bytes
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "At this rate chunk {{ $labels.chunk }} is full within four hours. Run spacesctl diff."

      - alert: SpacesAllocationsRefused
        expr: increase(spaces_chunk_refusals_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Allocations in chunk {{ $labels.chunk }} fail ({{ $labels.reason }})."

      # There is one alert for each name of a refused process, or one for the chunk if those have left no block behind.
      - alert: SpacesQuotaRefused
        expr: >
          (spaces_process_quota_refusals and ignoring (process) increase(spaces_chunk_quota_refusals_total[5m]) > 0)
          or ignoring (process) increase(spaces_chunk_quota_refusals_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Allocations in chunk {{ $labels.chunk }} fail at a quota. Refused so far: {{ or $labels.process \"see the log\" }}."

      - alert: SpacesQuotaNotInForce
        expr: spacesd_chunk_quota_pending == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The quota of chunk {{ $labels.chunk }} could not be set. The log of spacesd says why."

      - alert: SpacesClientsKeepDying
        expr: increase(spaces_chunk_repairs_total[1h]) > 3
        labels: {severity: warning}
        annotations:
          summary: "Clients of chunk {{ $labels.chunk }} keep dying inside the allocator."
