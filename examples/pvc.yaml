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
      storage: 1Gi # Kubernetes requires a size, but a StorageClass with a path ignores it.
