# A working volume on an empty cluster. The operator runs a Redis and an S3 store, and each claim gets a directory of its own.
apiVersion: v1
kind: Namespace
metadata:
  name: quickstart
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
apiVersion: larder.io/v1alpha1
kind: FileSystem
metadata:
  name: data
  namespace: quickstart
spec:
  embedded: {} # With no default StorageClass, the data lasts only as long as the servers' pods.
---
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata:
  name: larder-quickstart
provisioner: csi.larder.io
parameters:
  fileSystem: quickstart/data
  pathPattern: ${pvc.namespace}/${pvc.name}
allowVolumeExpansion: true
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: work
  namespace: quickstart
spec:
  storageClassName: larder-quickstart
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 1Gi # This becomes the quota of the claim's directory.
---
apiVersion: v1
kind: Pod
metadata:
  name: hello
  namespace: quickstart
spec:
  restartPolicy: Never
  securityContext:
    runAsNonRoot: true
    runAsUser: 1000
    fsGroup: 2000
    seccompProfile: {type: RuntimeDefault}
  containers:
  - name: hello
    image: docker.io/library/busybox:1.37
    command: [sh, -euc, "echo hello >/data/greeting; cat /data/greeting"]
    securityContext:
      allowPrivilegeEscalation: false
      capabilities: {drop: [ALL]}
    volumeMounts:
    - name: data
      mountPath: /data
  volumes:
  - name: data
    persistentVolumeClaim:
      claimName: work
