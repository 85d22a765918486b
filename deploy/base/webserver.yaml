apiVersion: apps/v1
kind: Deployment
metadata:
  name: disco-webserver
  labels:
    app.kubernetes.io/part-of: dagster
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: disco-webserver
  template:
    metadata:
      labels:
        app.kubernetes.io/name: disco-webserver
    spec:
      serviceAccountName: disco-launcher
      containers:
        - name: main
          image: disco
          command: [dagster-webserver, --host, 0.0.0.0, --port, "3000", -w, /var/lib/disco/dagster/workspace.yaml]
          ports:
            - containerPort: 3000
          readinessProbe:
            httpGet:
              path: /server_info
              port: 3000
            timeoutSeconds: 5
          livenessProbe:
            httpGet:
              path: /server_info
              port: 3000
            initialDelaySeconds: 60
            timeoutSeconds: 15
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 2Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: disco-webserver
spec:
  selector:
    app.kubernetes.io/name: disco-webserver
  ports:
    - port: 3000
