apiVersion: v1
kind: Namespace
metadata:
  name: disco
  labels:
    pod-security.kubernetes.io/enforce: restricted
