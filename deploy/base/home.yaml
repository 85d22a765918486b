# Plans, checkpoints and results. Every pod mounts it, so a run resumes on whichever node it lands.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: disco-home
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 50Gi
