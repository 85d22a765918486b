# What the run launcher and run monitoring need. Code that users wrote runs without this account.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: disco-launcher
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: disco-launcher
rules:
  - apiGroups: [batch]
    resources: [jobs, jobs/status]
    verbs: [create, delete, get, list, watch]
  - apiGroups: [""]
    resources: [pods]
    verbs: [delete, get, list, watch]
  - apiGroups: [""]
    resources: [pods/log, pods/status, events]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: disco-launcher
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: disco-launcher
subjects:
  - kind: ServiceAccount
    name: disco-launcher
---
# The code location's port takes no password, and runs what it is asked to.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: disco-code
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: disco-code
  ingress:
    - from:
        - podSelector: {}
---
# The webserver takes no password, and launches runs. No pod may reach it, nor the reports; kubectl port-forward
# does. An ingress needs a policy of its own.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: disco-web
spec:
  podSelector:
    matchExpressions:
      - key: app.kubernetes.io/name
        operator: In
        values: [disco-webserver, disco-reports]
  policyTypes: [Ingress]
