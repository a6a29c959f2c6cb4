# Three cache servers that divide the volume's blocks among themselves.
apiVersion: larder.io/v1alpha1
kind: CacheGroup
metadata:
  name: gpu
  namespace: ml
spec:
  fileSystem: data
  mode: Dedicated
  replicas: 3
  cache:
    size: 10Gi # The size of each member's cache.
    emptyDir: {} # Or volumeClaimTemplate, hostPath or memory.
