{{- $kubelet := clean .Values.node.kubeletDir }}
{{- $socket := printf "%s/plugins/csi.larder.io" $kubelet }}
{{- $caches := prepend .Values.node.cacheDisks .Values.node.cacheDir | uniq }}
{{ include "larder.account" (list . "larder-mount") }}
{{- /* node-policy.yaml narrows what these accounts may do to pods and claims. */}}
{{- range $account := include "larder.nodeAccounts" . | fromJsonArray }}
---
apiVersion: v1
kind: ServiceAccount
metadata: {name: {{ $account }}, namespace: {{ $.Release.Namespace | quote }}}
{{- include "larder.role" (list $ $account "tenants") }}
- {apiGroups: [larder.io], resources: [filesystems, datasets], verbs: [get]}
{{- if eq $account "larder-node" }}
- {apiGroups: [""], resources: [secrets], verbs: [get]} # Only for the plugins of Larder 0.1.0. See the value node.legacyAccount.
{{- end }}
{{- if $.Values.node.kernelMounts }}
- {apiGroups: [""], resources: [pods], verbs: [get]} # To read the annotation larder.io/kernel-mount.
{{- end }}
{{- include "larder.role" (list $ $account "cluster") }}
- {apiGroups: [""], resources: [nodes], verbs: [get]}
- {apiGroups: [storage.k8s.io], resources: [csinodes], verbs: [get]} # The owner of mount pods that stage blocks.
- {apiGroups: [""], resources: [persistentvolumes, persistentvolumeclaims], verbs: [get]} # To read all of a claim's access modes.
- {apiGroups: [""], resources: [events], verbs: [create]}
{{- include "larder.role" (list $ $account "own") }}
- {apiGroups: [""], resources: [pods], verbs: [get, list, create, patch, delete]}
- {apiGroups: [""], resources: [pods/status], verbs: [patch]} # To keep a freed pod slot for a mount pod, and to check how weights are counted.
- {apiGroups: [""], resources: [persistentvolumeclaims], verbs: [get, create, delete]}
- {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [list]} # To find the controller's replicas and their certificates.
{{- end }}
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: larder-node
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "larder.selector" "node" | nindent 4 }}
spec:
  {{- $rolling := dig "updateStrategy" "rollingUpdate" dict .Values.node | default dict }}
  {{- if not (has (toString ($rolling.maxSurge | default 0)) (list "0" "0%")) }}
  {{- fail "node.updateStrategy cannot have maxSurge, because two node plugins cannot share a node's sockets and mounts" }}
  {{- end }}
  {{- if eq (dig "updateStrategy" "type" "" .Values.node) "OnDelete" }}
  updateStrategy: {type: OnDelete}
  {{- else if has (toString $rolling.maxUnavailable) (list "0" "0%") }}
  {{- fail "node.updateStrategy.rollingUpdate.maxUnavailable must be above 0; to update the nodes by hand, set the type OnDelete" }}
  {{- else }}
  updateStrategy: {type: RollingUpdate, rollingUpdate: {maxUnavailable: {{ toJson ($rolling.maxUnavailable | default 1) }}, maxSurge: 0}}
  {{- end }}
  minReadySeconds: {{ dig "minReadySeconds" 10 .Values.node | int }}
  selector:
    matchLabels: {{- include "larder.selector" "node" | nindent 6 }}
  template:
    metadata: {{- include "larder.podMetadata" (list . "node") | nindent 6 }}
    spec:
      serviceAccountName: larder-node-plugin
      # The plugin needs the host's PIDs to see whether a program that waits for a mount is being killed.
      hostPID: true
      imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
      {{- include "larder.placement" (list . "node") | nindent 6 }}
      {{- with (include "larder.platform" . | fromJson).seLinuxType }}
      # The sidecars are not privileged, and must still reach the driver's socket and the kubelet's registry.
      securityContext: {seLinuxOptions: {type: {{ quote . }}}}
      {{- end }}
      containers:
      - name: driver
        image: {{ include "larder.image" . | quote }}
        imagePullPolicy: {{ .Values.image.pullPolicy }}
        command: [/opt/larder/bin/larder-csi, node, /csi/csi.sock]
        terminationMessagePolicy: FallbackToLogsOnError
        ports: [{name: metrics, containerPort: 9567}]
        env: {{- include "larder.installation" . | nindent 8 }}
        - {name: LARDER_NODE_NAME, valueFrom: {fieldRef: {fieldPath: spec.nodeName}}}
        - {name: LARDER_POD_UID, valueFrom: {fieldRef: {fieldPath: metadata.uid}}}
        - {name: LARDER_POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
        - {name: LARDER_CPU_WEIGHT, value: {{ dig "cpuWeight" true .Values.mountPods | quote }}}
        - {name: LARDER_NON_PREEMPTING_CLASS, value: larder-mount}
        {{- with include "larder.addedEnv" (list . "node" list) }}{{ trim . | nindent 8 }}{{ end }}
        {{- include "larder.resources" (list . "node") | nindent 8 }}
        securityContext: {privileged: true, runAsUser: 0, runAsGroup: 0, readOnlyRootFilesystem: true}
        volumeMounts:
        - {name: socket, mountPath: /csi}
        - {name: tmp, mountPath: /tmp}
        - {name: cgroup, mountPath: /host/cgroup}
        - {name: credentials, mountPath: /var/run/larder/credentials, readOnly: true}
        {{- if .Values.caBundle }}{{ include "larder.caMount" . | nindent 8 }}{{ end }}
        {{- if .Values.node.kernelMounts }}
        # Before Linux 6.12 an image needs a loop device, and a new one appears only in the node's own /dev.
        - {name: dev, mountPath: /dev}
        {{- end }}
        - {name: value-node-kubeletdir, mountPath: {{ $kubelet | quote }}, mountPropagation: Bidirectional}
        {{- range $i, $path := $caches }}
        - {name: cache-{{ $i }}, mountPath: {{ quote $path }}}
        {{- end }}
        {{- include "larder.probes" (list 9808 "/healthz") | nindent 8 }}
        # The plugin is ready once it holds the node's mounts and its image serves them, so a bad version stops at one node.
        readinessProbe:
          httpGet: {port: metrics, path: /readyz}
          periodSeconds: 2
          timeoutSeconds: 10
          failureThreshold: 15
      {{- include "larder.sidecar" (list . "registrar") | nindent 6 }}
        command:
        - /csi-node-driver-registrar
        - --csi-address=/csi/csi.sock
        - --timeout=30s
        - {{ printf "--kubelet-registration-path=%s/csi.sock" $socket | quote }}
        volumeMounts: [{name: socket, mountPath: /csi}, {name: value-node-kubeletdir-registry, mountPath: /registration}]
      {{- include "larder.probeSidecar" . | nindent 6 }}
      volumes:
      - {name: tmp, emptyDir: {}}
      - name: credentials # With this token the plugin asks the controller for the credentials of its node's volumes.
        projected: {sources: [{serviceAccountToken: {path: token, audience: larder.io/credentials, expirationSeconds: 3600}}]}
      - {name: cgroup, hostPath: {path: /sys/fs/cgroup}} # To count the node's pods, and to set the CPU weights of Larder's own.
      {{- if .Values.caBundle }}{{ include "larder.caVolume" . | nindent 6 }}{{ end }}
      {{- if .Values.node.kernelMounts }}
      - {name: dev, hostPath: {path: /dev, type: Directory}}
      {{- end }}
      - {name: socket, hostPath: {path: {{ $socket | quote }}, type: DirectoryOrCreate}}
      # If a directory is missing, the kubelet's event names its volume. These names tell the user which value to check.
      - {name: value-node-kubeletdir, hostPath: {path: {{ $kubelet | quote }}, type: Directory}}
      - {name: value-node-kubeletdir-registry, hostPath: {path: {{ printf "%s/plugins_registry" $kubelet | quote }}, type: Directory}}
      {{- range $i, $path := $caches }}
      - {name: cache-{{ $i }}, hostPath: {path: {{ quote $path }}, type: DirectoryOrCreate}}
      {{- end }}
