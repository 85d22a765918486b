apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: disco-postgres
spec:
  serviceName: disco-postgres
  selector:
    matchLabels:
      app.kubernetes.io/name: disco-postgres
  template:
    metadata:
      labels:
        app.kubernetes.io/name: disco-postgres
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: postgres
          image: postgres:15-bookworm
          env:
            - name: POSTGRES_USER
              value: disco
            - name: POSTGRES_PASSWORD
              valueFrom:
                secretKeyRef:
                  name: disco-postgres
                  key: password
            # Postgres must own its folder, and a volume's top folder belongs to root.
            - name: PGDATA
              value: /var/lib/postgresql/data/pgdata
          ports:
            - containerPort: 5432
          readinessProbe:
            exec:
              command: [pg_isready, -h, 127.0.0.1, -U, disco]
            timeoutSeconds: 5
          livenessProbe:
            tcpSocket:
              port: 5432
            initialDelaySeconds: 60
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 2Gi}
          volumeMounts:
            - name: data
              mountPath: /var/lib/postgresql/data
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 20Gi
---
apiVersion: v1
kind: Service
metadata:
  name: disco-postgres
spec:
  selector:
    app.kubernetes.io/name: disco-postgres
  ports:
    - port: 5432
