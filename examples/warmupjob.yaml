# Loads a data set into the cache group. `kubectl wait --for=condition=Complete` returns once all of it is cached.
apiVersion: larder.io/v1alpha1
kind: WarmupJob
metadata:
  name: imagenet
  namespace: ml
spec:
  cacheGroup: gpu
  paths: [/datasets/imagenet]
