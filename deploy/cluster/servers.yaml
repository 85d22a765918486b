apiVersion: apps/v1
kind: Deployment
metadata:
  name: disco-server
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: disco-server
  template:
    metadata:
      labels:
        app.kubernetes.io/name: disco-server
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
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
          image: disco
          # One worker on each port, and one CPU for each worker.
          command: [disco-server, --ports, "5001", "5002", "5003", "5004", --grace-s, "55"]
          envFrom:
            - configMapRef:
                name: disco-env
            - secretRef:
                name: disco-secrets
          env:
            - name: DISCO_GRPC__BIND_HOST
              valueFrom:
                fieldRef:
                  fieldPath: status.podIP
          # No liveness probe: the server restarts its workers, and exits if it cannot go on.
          readinessProbe:
            tcpSocket:
              port: 5001
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          resources:
            requests: {cpu: "4", memory: 4Gi}
            limits: {memory: 8Gi}
          volumeMounts:
            - name: home
              mountPath: /var/lib/disco
      volumes:
        - name: home
          persistentVolumeClaim:
            claimName: disco-home
