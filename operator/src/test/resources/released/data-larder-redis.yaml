# The StatefulSet of a durable embedded Redis as Larder 0.1.0 makes it, with the API server's defaults.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: data-larder-redis
  namespace: ml
  labels: {app.kubernetes.io/managed-by: larder, app.kubernetes.io/name: larder, app.kubernetes.io/component: embedded, larder.io/file-system: data,
        larder.io/server: redis}
spec:
  serviceName: data-larder-redis
  selector:
    matchLabels: {app.kubernetes.io/managed-by: larder, app.kubernetes.io/name: larder, app.kubernetes.io/component: embedded, larder.io/file-system: data,
        larder.io/server: redis}
  replicas: 1
  updateStrategy: {type: RollingUpdate}
  volumeClaimTemplates:
  - metadata: {name: data}
    spec: {storageClassName: disks, accessModes: [ReadWriteOnce], resources: {requests: {storage: 1Gi}}}
  template:
    metadata:
      labels: {app.kubernetes.io/managed-by: larder, app.kubernetes.io/name: larder, app.kubernetes.io/component: embedded, larder.io/file-system: data,
        larder.io/server: redis}
      annotations: {larder.io/secret-uid: SECRET_UID}
    spec:
      automountServiceAccountToken: false
      dnsPolicy: ClusterFirst
      enableServiceLinks: false
      restartPolicy: Always
      schedulerName: default-scheduler
      terminationGracePeriodSeconds: 30
      securityContext:
        {fsGroup: 65532, fsGroupChangePolicy: OnRootMismatch, runAsGroup: 65532, runAsNonRoot: true, runAsUser: 65532, seccompProfile: {type: RuntimeDefault}}
      containers:
      - name: server
        image: redis:7.2
        imagePullPolicy: Never
        securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}, readOnlyRootFilesystem: true}
        terminationMessagePath: /dev/termination-log
        terminationMessagePolicy: FallbackToLogsOnError
        command: [redis-server]
        args: [/etc/larder/redis.conf, --dir, /data, --appendonly, "yes", --appendfsync, always, --save, "", --maxmemory-policy, noeviction]
        env: [{name: LARDER_LOG_LEVEL, value: info}, {name: LARDER_LOG_FORMAT, value: text}]
        readinessProbe: {tcpSocket: {port: 6379}, failureThreshold: 3, periodSeconds: 2, successThreshold: 1, timeoutSeconds: 1}
        resources: {requests: {cpu: 50m, memory: 1Gi}}
        workingDir: /data
        volumeMounts: [{name: tmp, mountPath: /tmp}, {name: data, mountPath: /data}, {name: config, mountPath: /etc/larder}]
      volumes:
      - {name: tmp, emptyDir: {}}
      - {name: config, secret: {secretName: data-larder, defaultMode: 288, items: [{key: redis.conf, path: redis.conf}]}}
