apiVersion: apps/v1
kind: Deployment
metadata:
  name: disco-code
  labels:
    app.kubernetes.io/part-of: dagster
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: disco-code
  template:
    metadata:
      labels:
        app.kubernetes.io/name: disco-code
    spec:
      automountServiceAccountToken: false
      containers:
        - name: main
          image: disco
          command: [dagster, api, grpc, --host, 0.0.0.0, --port, "4000", -m, disco_pipeline.definitions]
          ports:
            - containerPort: 4000
          readinessProbe:
            exec:
              command: [dagster, api, grpc-health-check, --host, 127.0.0.1, --port, "4000"]
            periodSeconds: 20
            timeoutSeconds: 15
          livenessProbe:
            tcpSocket:
              port: 4000
            initialDelaySeconds: 60
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 2Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: disco-code
spec:
  selector:
    app.kubernetes.io/name: disco-code
  ports:
    - port: 4000
