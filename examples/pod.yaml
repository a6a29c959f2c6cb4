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
    image: docker.io/library/busybox:1.37
    command:
    - sh
    - -euc
    - |
      set -o pipefail
      read -r start _ </proc/uptime
      find /data -type f -print0 >/tmp/files # From a pipe, BusyBox's xargs -P may cut a name in two.
      xargs -0 -n 256 -P 4 cat </tmp/files >/dev/null
      read -r end _ </proc/uptime
      bytes=$(find /data -type f -exec stat -c %s {} + | awk '{ sum += $1 } END { printf "%.0f", sum }')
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
