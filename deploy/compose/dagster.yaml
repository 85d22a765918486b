# Dagster under Compose: its state in Postgres, and each run a process in the code location's container.
storage:
  postgres:
    postgres_url:
      env: DISCO_DATABASE__URL

concurrency:
  pools:
    default_limit: 1
    granularity: run

telemetry:
  enabled: false

nux:
  enabled: false
