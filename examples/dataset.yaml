# Seals a directory into an immutable Dataset, makes a claim that shows it, and copies it to the nodes' disks.
apiVersion: larder.io/v1alpha1
kind: Dataset
metadata:
  name: imagenet-v1
  namespace: ml
spec:
  fileSystem: data
  path: /datasets/imagenet # Or a claim. For the next version, make another Dataset with base: imagenet-v1.
  deletionPolicy: Retain # Or Delete, which deletes the image with this resource.
---
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata:
  name: imagenet-v1
provisioner: csi.larder.io
parameters: {fileSystem: ml/data, dataset: imagenet-v1, cacheGroup: gpu}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: imagenet-v1
  namespace: ml
spec:
  storageClassName: imagenet-v1
  accessModes: [ReadOnlyMany]
  resources: {requests: {storage: 1Gi}}
---
apiVersion: larder.io/v1alpha1
kind: WarmupJob
metadata:
  name: imagenet-v1
  namespace: ml
spec:
  cacheGroup: gpu
  dataset: imagenet-v1
  claim: imagenet-v1 # Only needed with nodes.
  nodes:
    nodeSelector: {kubernetes.io/os: linux} # Select your GPU nodes.
