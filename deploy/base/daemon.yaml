apiVersion: apps/v1
kind: Deployment
metadata:
  name: disco-daemon
  labels:
    app.kubernetes.io/part-of: dagster
spec:
  # Two daemons at once would launch everything twice.
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: disco-daemon
  template:
    metadata:
      labels:
        app.kubernetes.io/name: disco-daemon
    spec:
      serviceAccountName: disco-launcher
      containers:
        - name: main
          image: disco
          command: [dagster-daemon, run, -w, /var/lib/disco/dagster/workspace.yaml]
          livenessProbe:
            exec:
              command: [dagster-daemon, liveness-check]
            initialDelaySeconds: 120
            periodSeconds: 60
            timeoutSeconds: 30
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 2Gi}
