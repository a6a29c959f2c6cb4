# A warm-up that copies a model from a cache group to the disks of the GPU nodes, and a pod that is not scheduled until it is there.
apiVersion: larder.io/v1alpha1
kind: CacheGroup
metadata:
  name: models
  namespace: ml
spec:
  fileSystem: data
  replicas: 1
  cache: {size: 10Gi}
---
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata:
  name: models
provisioner: csi.larder.io
parameters: {fileSystem: ml/data, cacheGroup: models, path: /models, profile: serving}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: models
  namespace: ml
spec:
  storageClassName: models
  accessModes: [ReadOnlyMany]
  resources: {requests: {storage: 1Gi}}
---
apiVersion: larder.io/v1alpha1
kind: WarmupJob
metadata:
  name: llm
  namespace: ml
spec:
  cacheGroup: models
  claim: models
  paths: [/llm]
  pin: 72h
  nodes:
    nodeSelector: {kubernetes.io/os: linux} # Select your GPU nodes.
    tolerations: [{key: nvidia.com/gpu, operator: Exists}]
---
apiVersion: v1
kind: Pod
metadata:
  name: llm
  namespace: ml
spec:
  schedulingGates: [{name: warmup.larder.io/llm}]
  tolerations: [{key: nvidia.com/gpu, operator: Exists}]
  terminationGracePeriodSeconds: 1
  securityContext:
    runAsNonRoot: true
    runAsUser: 1000
    seccompProfile: {type: RuntimeDefault}
  containers:
  - name: server
    image: docker.io/library/busybox:1.37
    workingDir: /models
    command:
    - sh
    - -euc
    - |
      md5sum llm/*
      grep ^larder_passthrough_opens_total .stats
      sleep 86400
    securityContext:
      allowPrivilegeEscalation: false
      capabilities: {drop: [ALL]}
    volumeMounts: [{name: models, mountPath: /models}]
  volumes: [{name: models, persistentVolumeClaim: {claimName: models}}]
