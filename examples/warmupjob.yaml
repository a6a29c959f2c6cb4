# Has the group download a data set. `kubectl wait --for=condition=Complete` returns once all of it is there.
apiVersion: larder.io/v1alpha1
kind: WarmupJob
metadata:
  name: imagenet
  namespace: ml
spec:
  cacheGroup: gpu
  paths: [/datasets/imagenet]
