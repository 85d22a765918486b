# POSTGRES_PASSWORD=… docker compose -f deploy/compose/compose.yaml up --build
name: disco

x-disco: &disco
  image: disco:0.1.0
  pull_policy: never
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  environment:
    DISCO_HOME: /var/lib/disco
    DISCO_WATCH: /experiments
    DAGSTER_HOME: /var/lib/disco/dagster
    DISCO_DATABASE__URL: postgresql+psycopg2://disco@/disco
    DISCO_REPORTS_URL: ${DISCO_REPORTS_URL:-http://127.0.0.1:3001}
    DISCO_RETENTION_DAYS: ${DISCO_RETENTION_DAYS:-}
    PGHOST: disco-postgres
    PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD}
  volumes:
    - home:/var/lib/disco
    - ./dagster.yaml:/var/lib/disco/dagster/dagster.yaml:ro
    - ../base/workspace.yaml:/var/lib/disco/dagster/workspace.yaml:ro
    - ${EXPERIMENTS:-./experiments}:/experiments:ro

services:
  disco-postgres:
    image: postgres:15-bookworm
    user: postgres
    restart: unless-stopped
    environment:
      POSTGRES_USER: disco
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, disco]
      interval: 5s
      retries: 12

  disco-code:
    <<: *disco
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
    command: [dagster, api, grpc, --host, 0.0.0.0, --port, "4000", -m, disco_pipeline.definitions]
    healthcheck:
      test: [CMD, dagster, api, grpc-health-check, --host, 127.0.0.1, --port, "4000"]
      interval: 20s
      start_period: 60s
    depends_on:
      disco-postgres: {condition: service_healthy}

  disco-webserver:
    <<: *disco
    command: [dagster-webserver, --host, 0.0.0.0, --port, "3000", -w, /var/lib/disco/dagster/workspace.yaml]
    ports:
      # The UI has no login, and whoever reaches it can run code.
      - 127.0.0.1:3000:3000
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:3000/server_info')"]
      interval: 10s
      start_period: 60s
    depends_on:
      disco-code: {condition: service_healthy}

  disco-daemon:
    <<: *disco
    command: [dagster-daemon, run, -w, /var/lib/disco/dagster/workspace.yaml]
    healthcheck:
      test: [CMD, dagster-daemon, liveness-check]
      interval: 60s
      start_period: 120s
    depends_on:
      # After the webserver, so that only one of them creates Dagster's tables.
      disco-webserver: {condition: service_healthy}

  disco-reports:
    <<: *disco
    command: [disco, serve-reports, --home, /var/lib/disco, --host, 0.0.0.0, --port, "3001"]
    environment: {}
    volumes:
      - home:/var/lib/disco:ro
    ports:
      - 127.0.0.1:3001:3001
    depends_on:
      disco-code: {condition: service_started}

volumes:
  home:
  postgres:
