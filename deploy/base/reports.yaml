# The reports that summaries link to. It reads the home, and holds no secret and no token.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: disco-reports
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: disco-reports
  template:
    metadata:
      labels:
        app.kubernetes.io/name: disco-reports
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: main
          image: disco
          command: [disco, serve-reports, --home, /var/lib/disco, --host, 0.0.0.0, --port, "3001"]
          ports:
            - containerPort: 3001
          livenessProbe:
            tcpSocket:
              port: 3001
            initialDelaySeconds: 30
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          resources:
            requests: {cpu: 50m, memory: 128Mi}
            limits: {memory: 512Mi}
          volumeMounts:
            - name: home
              mountPath: /var/lib/disco
              readOnly: true
      volumes:
        - name: home
          persistentVolumeClaim:
            claimName: disco-home
---
apiVersion: v1
kind: Service
metadata:
  name: disco-reports
spec:
  selector:
    app.kubernetes.io/name: disco-reports
  ports:
    - port: 3001
