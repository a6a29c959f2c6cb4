# The namespace ml owns the volume. Two teams may read and warm its data set, and each has scratch space that the other cannot see.
# This takes the place of filesystem.yaml, and needs namespace.yaml, cachegroup.yaml and storageclass.yaml.
apiVersion: larder.io/v1alpha1
kind: FileSystem
metadata:
  name: data
  namespace: ml
spec:
  secretRef: {name: data}
  grants:
  - namespaces: [vision, speech]
    read: [/datasets/imagenet]
    write: ["/scratch/${namespace}"]
    datasets: [imagenet-*]
    warmup: {maxPinnedSize: 5Gi, maxPriority: 10} # For each of the two.
---
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata:
  name: larder-scratch
provisioner: csi.larder.io
parameters:
  fileSystem: ml/data
  pathPattern: /scratch/${pvc.namespace}/${pvc.name}
allowVolumeExpansion: true
---
apiVersion: v1
kind: Namespace
metadata:
  name: vision
  labels: {pod-security.kubernetes.io/enforce: restricted}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: imagenet, namespace: vision}
spec: {storageClassName: larder, accessModes: [ReadOnlyMany], resources: {requests: {storage: 1Gi}}}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: scratch, namespace: vision}
spec: {storageClassName: larder-scratch, accessModes: [ReadWriteMany], resources: {requests: {storage: 1Gi}}}
---
apiVersion: v1
kind: Namespace
metadata:
  name: speech
  labels: {pod-security.kubernetes.io/enforce: restricted}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: imagenet, namespace: speech}
spec: {storageClassName: larder, accessModes: [ReadOnlyMany], resources: {requests: {storage: 1Gi}}}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: scratch, namespace: speech}
spec: {storageClassName: larder-scratch, accessModes: [ReadWriteMany], resources: {requests: {storage: 1Gi}}}
