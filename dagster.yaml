# Dagster on one machine. disco copies this to <home>/dagster/dagster.yaml if there is none; edit it there.
concurrency:
  pools:
    # A run fills every CPU with workers, so the pool "simulation" admits one at a time.
    default_limit: 1
    granularity: run

run_queue:
  # A launch passes through the queue three times. The default would make that fifteen seconds.
  dequeue_interval_seconds: 1

# Several times faster than Dagster's own class, with the same data.
instance_class:
  module: disco_assets.internals
  class: QuickInstance

retention:
  schedule:
    purge_after_days:
      skipped: 7  # One tick a minute, which Dagster would keep for ever.

telemetry:
  enabled: false

nux:
  enabled: false
