# Shows the objects of an existing bucket as files, and serves them through a cache group.
# Create the Secret first. For AWS, leave out the endpoint.
#   kubectl -n ml create secret generic datasets --from-literal=access-key=KEY --from-literal=secret-key=SECRET --from-literal=endpoint=http://HOST:PORT
apiVersion: larder.io/v1alpha1
kind: FileSystem
metadata:
  name: datasets
  namespace: ml
spec:
  type: Bucket
  bucket:
    url: s3://datasets/imagenet
  secretRef:
    name: datasets
---
apiVersion: larder.io/v1alpha1
kind: CacheGroup
metadata:
  name: datasets
  namespace: ml
spec:
  fileSystem: datasets
  cache:
    size: 500Gi
---
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata:
  name: larder-datasets
provisioner: csi.larder.io
parameters:
  fileSystem: ml/datasets
  cacheGroup: datasets
  path: /
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: datasets
  namespace: ml
spec:
  storageClassName: larder-datasets
  accessModes: [ReadOnlyMany]
  resources:
    requests:
      storage: 1Gi # Kubernetes requires a size, but it is not enforced for a bucket.
