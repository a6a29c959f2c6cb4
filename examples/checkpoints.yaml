# A claim that pods on any number of nodes can write, and a pod that saves a file in it.
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata:
  name: larder-shared
provisioner: csi.larder.io
parameters:
  fileSystem: ml/data
  cacheGroup: gpu
  path: /checkpoints # If the directory is missing, it is created and made writable for every user.
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: checkpoints
  namespace: ml
spec:
  storageClassName: larder-shared
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 1Gi
---
apiVersion: v1
kind: Pod
metadata:
  name: save
  namespace: ml
spec:
  restartPolicy: Never
  securityContext:
    runAsNonRoot: true
    runAsUser: 1000
    seccompProfile: {type: RuntimeDefault}
  containers:
  - name: save
    image: docker.io/library/busybox:1.37
    command:
    - sh
    - -euc
    - |
      cd /data
      dd if=/dev/urandom of=next bs=1M count=32 conv=fsync 2>/dev/null
      mv next latest # Readers see the old checkpoint or the new one, never a partial one.
      sha256sum latest
    securityContext:
      allowPrivilegeEscalation: false
      capabilities: {drop: [ALL]}
    volumeMounts:
    - name: data
      mountPath: /data
  volumes:
  - name: data
    persistentVolumeClaim:
      claimName: checkpoints
