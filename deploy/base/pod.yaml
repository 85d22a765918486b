# What the webserver, the daemon and the code location have in common.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: each
spec:
  template:
    spec:
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: main
          envFrom:
            - configMapRef:
                name: disco-env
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
          volumeMounts:
            - name: home
              mountPath: /var/lib/disco
            - name: dagster
              mountPath: /var/lib/disco/dagster
      volumes:
        - name: home
          persistentVolumeClaim:
            claimName: disco-home
        - name: dagster
          configMap:
            name: disco-dagster
