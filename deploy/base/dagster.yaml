# Dagster on Kubernetes: its state in Postgres, and a Job for each run.
storage:
  postgres:
    postgres_url:
      env: DISCO_DATABASE__URL

# This file's own folder is a ConfigMap, which is read-only.
local_artifact_storage:
  module: dagster._core.storage.root
  class: LocalArtifactStorage
  config:
    base_dir: /var/lib/disco/runs

compute_logs:
  module: dagster._core.storage.local_compute_log_manager
  class: LocalComputeLogManager
  config:
    base_dir: /var/lib/disco/runs/logs

run_coordinator:
  module: disco_pipeline.pods
  class: PodSizingCoordinator
  config:
    # A launch passes through the queue three times. The default would make that fifteen seconds.
    dequeue_interval_seconds: 1

concurrency:
  pools:
    default_limit: 4
    granularity: run

run_launcher:
  module: dagster_k8s
  class: K8sRunLauncher
  config:
    job_namespace: disco
    service_account_name: default
    instance_config_map: disco-dagster
    dagster_home: /var/lib/disco/dagster
    image_pull_policy: IfNotPresent
    env_config_maps: [disco-env]
    volumes:
      - name: home
        persistentVolumeClaim:
          claimName: disco-home
    volume_mounts:
      - name: home
        mountPath: /var/lib/disco
    run_k8s_config:
      pod_spec_config:
        automountServiceAccountToken: false
        enableServiceLinks: false
        securityContext:
          runAsNonRoot: true
          runAsUser: 10001
          runAsGroup: 10001
          fsGroup: 10001
          fsGroupChangePolicy: OnRootMismatch
          seccompProfile:
            type: RuntimeDefault
      container_config:
        envFrom:
          - secretRef:
              name: disco-secrets
              optional: true
        env:
          - name: PGPASSWORD
            valueFrom:
              secretKeyRef:
                name: disco-postgres
                key: password
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop: [ALL]

# A run whose pod is gone fails, and its retry resumes each replication from its checkpoint.
run_monitoring:
  enabled: true
  start_timeout_seconds: 900
  poll_interval_seconds: 30

run_retries:
  enabled: true
  max_retries: 3
  # A model's error would only happen again.
  retry_on_asset_or_op_failure: false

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
