# Three cache servers that hold the volume's blocks among them.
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
    size: 10Gi # For each member.
    emptyDir: {} # Or volumeClaimTemplate, hostPath or memory.
