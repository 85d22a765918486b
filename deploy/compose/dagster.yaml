# Dagster under Compose: its state in Postgres, and each run a process in the code location's container.
storage:
  postgres:
    postgres_url:
      env: DISCO_DATABASE__URL

concurrency:
  pools:
    default_limit: 1
    granularity: run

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
