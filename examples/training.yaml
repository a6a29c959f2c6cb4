# A cache group on the GPU nodes, a warm-up that pins a data set, and a Job that is not scheduled until the data is cached.
# A Mixed group needs nodes that stay. For a pool that scales from zero, use the mode Dedicated on other nodes.
apiVersion: larder.io/v1alpha1
kind: CacheGroup
metadata:
  name: nearby
  namespace: ml
spec:
  fileSystem: data
  mode: Mixed
  nodeSelector: {kubernetes.io/os: linux} # Select your GPU nodes.
  cache: {size: 10Gi}
  pod:
    tolerations: [{key: nvidia.com/gpu, operator: Exists}]
---
apiVersion: larder.io/v1alpha1
kind: WarmupJob
metadata:
  name: epochs
  namespace: ml
spec:
  cacheGroup: nearby
  claim: epochs
  pin: 72h
  ttlSecondsAfterFinished: 3600
  pod:
    tolerations: [{key: nvidia.com/gpu, operator: Exists}]
---
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata:
  name: nearby
provisioner: csi.larder.io
parameters: {fileSystem: ml/data, cacheGroup: nearby, path: /datasets/imagenet}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: epochs
  namespace: ml
spec:
  storageClassName: nearby
  accessModes: [ReadOnlyMany]
  resources: {requests: {storage: 1Gi}}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: epochs
  namespace: ml
spec:
  template:
    metadata:
      annotations: {larder.io/warmup-timeout: 1h} # After this time the Job starts even if its data is not cached.
    spec:
      schedulingGates: [{name: warmup.larder.io/epochs}]
      tolerations: [{key: nvidia.com/gpu, operator: Exists}]
      restartPolicy: Never
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        seccompProfile: {type: RuntimeDefault}
      containers:
      - name: train
        image: docker.io/library/busybox:1.37
        command:
        - sh
        - -euc
        - |
          find /data -type f -print0 >/tmp/files # From a pipe, BusyBox's xargs -P may cut a name in two.
          xargs -0 -n 256 -P 4 cat </tmp/files >/dev/null
          grep -E '^larder_(group_fetched|store_downloaded)_bytes_total' /data/.stats
        securityContext:
          allowPrivilegeEscalation: false
          capabilities: {drop: [ALL]}
        volumeMounts: [{name: data, mountPath: /data}]
      volumes: [{name: data, persistentVolumeClaim: {claimName: epochs}}]
