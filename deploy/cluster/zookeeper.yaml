# One member. While it restarts, replications run on and nothing new starts.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: disco-zookeeper
spec:
  serviceName: disco-zookeeper
  selector:
    matchLabels:
      app.kubernetes.io/name: disco-zookeeper
  template:
    metadata:
      labels:
        app.kubernetes.io/name: disco-zookeeper
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: zookeeper
          image: zookeeper:3.8
          env:
            - name: ZOO_DATA_LOG_DIR
              value: /data
            - name: ZOO_ADMINSERVER_ENABLED
              value: "false"
            - name: ZOO_AUTOPURGE_PURGEINTERVAL
              value: "1"
          ports:
            - containerPort: 2181
          readinessProbe:
            tcpSocket:
              port: 2181
          livenessProbe:
            tcpSocket:
              port: 2181
            initialDelaySeconds: 60
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 1536Mi}
          volumeMounts:
            - name: data
              mountPath: /data
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 5Gi
---
apiVersion: v1
kind: Service
metadata:
  name: disco-zookeeper
spec:
  selector:
    app.kubernetes.io/name: disco-zookeeper
  ports:
    - port: 2181
---
# Traffic to ZooKeeper and between workers is not encrypted, so it stays within the namespace.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: disco-cluster
spec:
  podSelector:
    matchExpressions:
      - key: app.kubernetes.io/name
        operator: In
        values: [disco-zookeeper, disco-server]
  ingress:
    - from:
        - podSelector: {}
