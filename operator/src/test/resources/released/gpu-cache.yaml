# The StatefulSet of a CacheGroup as Larder 0.1.0 makes it, with the API server's defaults.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: gpu-cache
  namespace: ml
  labels: {app.kubernetes.io/managed-by: larder, app.kubernetes.io/name: larder, app.kubernetes.io/component: cache-server, larder.io/cache-group: gpu}
spec:
  serviceName: gpu-cache
  selector:
    matchLabels: {app.kubernetes.io/managed-by: larder, app.kubernetes.io/name: larder, app.kubernetes.io/component: cache-server, larder.io/cache-group: gpu}
  replicas: 1
  updateStrategy: {type: RollingUpdate, rollingUpdate: {partition: 0}}
  template:
    metadata:
      labels: {app.kubernetes.io/managed-by: larder, app.kubernetes.io/name: larder, app.kubernetes.io/component: cache-server, larder.io/cache-group: gpu}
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
      - name: cache-server
        image: larder:0.1.0
        imagePullPolicy: Never
        securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}, readOnlyRootFilesystem: true}
        terminationMessagePath: /dev/termination-log
        terminationMessagePolicy: FallbackToLogsOnError
        command: [/opt/larder/bin/larder]
        args: [cache-server, --secret-dir=/etc/larder/secret, --cache-dir=/var/cache/larder, --cache-group=gpu, --cache-size=1073741824B,
          --free-space-ratio=0.2, --group-port=7640, "--metrics=:9567", --group-ip=$(POD_IP), --group-node=$(NODE_NAME),
          --group-member=$(POD_NAME).ml, --group-zone=$(ZONE)]
        env:
        - {name: LARDER_LOG_LEVEL, value: info}
        - {name: LARDER_LOG_FORMAT, value: text}
        - {name: POD_NAME, valueFrom: {fieldRef: {apiVersion: v1, fieldPath: metadata.name}}}
        - {name: POD_IP, valueFrom: {fieldRef: {apiVersion: v1, fieldPath: status.podIP}}}
        - {name: NODE_NAME, valueFrom: {fieldRef: {apiVersion: v1, fieldPath: spec.nodeName}}}
        - {name: ZONE, valueFrom: {fieldRef: {apiVersion: v1, fieldPath: "metadata.labels['topology.kubernetes.io/zone']"}}}
        ports: [{name: group, containerPort: 7640, protocol: TCP}, {name: metrics, containerPort: 9567, protocol: TCP}]
        readinessProbe: {tcpSocket: {port: 7640}, failureThreshold: 3, periodSeconds: 2, successThreshold: 1, timeoutSeconds: 1}
        resources: {requests: {cpu: 100m, memory: 512Mi}}
        volumeMounts:
        - {name: tmp, mountPath: /tmp}
        - {name: cache, mountPath: /var/cache/larder}
        - {name: secret, mountPath: /etc/larder/secret, readOnly: true}
      volumes:
      - {name: tmp, emptyDir: {}}
      - {name: secret, projected: {defaultMode: 288, sources: [{secret: {name: data}}]}}
      - {name: cache, emptyDir: {}}
