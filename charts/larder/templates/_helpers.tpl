{{/* The labels that select one component. Takes its name. */}}
{{- define "larder.selector" -}}
app.kubernetes.io/name: larder
app.kubernetes.io/component: {{ . }}
{{- end }}

{{- define "larder.image" -}}
{{ printf "%s:%s" .Values.image.repository (toString (default .Chart.AppVersion .Values.image.tag)) | quote }}
{{- end }}

{{/* What the operator and the node plugin need to know to make pods. */}}
{{- define "larder.podDefaults" -}}
- {name: LARDER_IMAGE, value: {{ include "larder.image" . }}}
- {name: LARDER_IMAGE_PULL_POLICY, value: {{ .Values.image.pullPolicy | quote }}}
- {name: LARDER_NODE_FREE_SPACE_RATIO, value: {{ printf "%f" (float64 .Values.node.freeSpaceRatio) | quote }}}
{{- end }}

{{- define "larder.nonRoot" -}}
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  seccompProfile: {type: RuntimeDefault}
{{- end }}

{{- define "larder.confined" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{/* The sidecar that turns CSI's Probe into HTTP, and the probes of the driver that use it. */}}
{{- define "larder.probeSidecar" -}}
- name: liveness-probe
  image: {{ .Values.sidecars.livenessProbe | quote }}
  imagePullPolicy: {{ .Values.sidecars.pullPolicy }}
  command: [/livenessprobe, --csi-address=/csi/csi.sock, "--http-endpoint=:9808", --probe-timeout=10s]
  volumeMounts: [{name: socket, mountPath: /csi}]
  {{- include "larder.confined" . | nindent 2 }}
{{- end }}

{{- define "larder.driverProbes" -}}
startupProbe:
  httpGet: {port: 9808, path: /healthz}
  periodSeconds: 2
  timeoutSeconds: 10
  failureThreshold: 90
livenessProbe:
  httpGet: {port: 9808, path: /healthz}
  periodSeconds: 20
  timeoutSeconds: 10
  failureThreshold: 5
{{- end }}

{{/* A ServiceAccount, bound to the ClusterRole of the same name. Takes the name and the namespace. */}}
{{- define "larder.account" -}}
apiVersion: v1
kind: ServiceAccount
metadata: {name: {{ index . 0 }}, namespace: {{ index . 1 | quote }}}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: {name: {{ index . 0 }}}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ index . 0 }}}
subjects: [{kind: ServiceAccount, name: {{ index . 0 }}, namespace: {{ index . 1 | quote }}}]
{{- end }}
