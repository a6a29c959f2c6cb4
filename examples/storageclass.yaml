apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata:
  name: larder
provisioner: csi.larder.io
parameters:
  fileSystem: ml/data
  cacheGroup: gpu
  path: /datasets/imagenet # Every claim shows this directory. Deleting a claim never deletes it.
mountOptions:
- read-only # No claim of this class can write, whatever its access mode. To limit other namespaces, see teams.yaml.
- cache-size=20480 # MiB of local cache on each node.
