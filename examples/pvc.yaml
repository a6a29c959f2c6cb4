apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: imagenet
  namespace: ml
spec:
  storageClassName: larder
  accessModes: [ReadOnlyMany]
  resources:
    requests:
      storage: 1Gi # Kubernetes wants a size; a read-only claim makes no use of it.
