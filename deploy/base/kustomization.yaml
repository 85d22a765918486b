# Needs a Secret "disco-postgres" with a key "password", and storage that several nodes can mount and lock.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: disco

resources:
  - namespace.yaml
  - access.yaml
  - home.yaml
  - postgres.yaml
  - code.yaml
  - webserver.yaml
  - daemon.yaml
  - reports.yaml

patches:
  - path: pod.yaml
    target:
      kind: Deployment
      labelSelector: app.kubernetes.io/part-of=dagster

images:
  - name: disco
    newTag: 0.1.0

# Run pods get the code location's image.
replacements:
  - source:
      kind: Deployment
      name: disco-code
      fieldPath: spec.template.spec.containers.0.image
    targets:
      - select:
          kind: ConfigMap
          name: disco-env
        fieldPaths: [data.DAGSTER_CURRENT_IMAGE]

configMapGenerator:
  - name: disco-dagster
    files: [dagster.yaml, workspace.yaml]
  - name: disco-env
    literals:
      - DISCO_HOME=/var/lib/disco
      - DAGSTER_HOME=/var/lib/disco/dagster
      - DAGSTER_CURRENT_IMAGE=disco
      - PGHOST=disco-postgres
      - PGPORT=5432
      # libpq takes the rest from PGHOST, PGPORT and PGPASSWORD, so no URL holds a password.
      - DISCO_DATABASE__URL=postgresql+psycopg2://disco@/disco
      - DISCO_JOBS=2
      - DISCO_WORKER_MEMORY_MB=512
      # Where a browser reaches the service disco-reports.
      - DISCO_REPORTS_URL=http://127.0.0.1:3001
      # Empty keeps everything.
      - DISCO_RETENTION_DAYS=

# dagster.yaml names both maps, where Kustomize would not see to rename them.
generatorOptions:
  disableNameSuffixHash: true
