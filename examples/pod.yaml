# Stands in for a training job: it reads every file once, and prints the bytes and the seconds.
apiVersion: v1
kind: Pod
metadata:
  name: train
  namespace: ml
spec:
  restartPolicy: Never
  securityContext:
    runAsNonRoot: true
    runAsUser: 1000
    seccompProfile: {type: RuntimeDefault}
  containers:
  - name: train
    image: busybox:1.37
    command:
    - sh
    - -euc
    - |
      set -o pipefail
      read -r start _ </proc/uptime
      bytes=$(find /data -type f -print0 | xargs -0 -n 256 -P 4 cat | dd of=/dev/null bs=1M 2>&1 | sed -n 's/ bytes.*//p')
      read -r end _ </proc/uptime
      awk "BEGIN { print \"read $bytes bytes in\", $end - $start, \"seconds\" }"
    securityContext:
      allowPrivilegeEscalation: false
      capabilities: {drop: [ALL]}
    volumeMounts:
    - name: data
      mountPath: /data
  volumes:
  - name: data
    persistentVolumeClaim:
      claimName: imagenet
