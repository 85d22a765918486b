# Dagster on one machine. disco copies this to <home>/dagster/dagster.yaml if there is none; edit it there.
concurrency:
  pools:
    # A run fills every CPU with workers, so the pool "simulation" admits one at a time.
    default_limit: 1
    granularity: run

run_queue:
  # A launch passes through the queue three times. The default would make that fifteen seconds.
  dequeue_interval_seconds: 1

telemetry:
  enabled: false

nux:
  enabled: false
