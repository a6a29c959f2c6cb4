{{/* The labels that select one component. Takes its name. */}}
{{- define "larder.selector" -}}
app.kubernetes.io/name: larder
app.kubernetes.io/component: {{ . }}
{{- end }}

{{/*
A pushed release has its image's name and digest in an annotation, which applies only while the values name that image. As a default
value, the digest would override any other tag, and `helm upgrade --reuse-values` would carry it into the next release.
*/}}
{{- define "larder.image" -}}
{{- $name := printf "%s:%s" .Values.image.repository (toString (default .Chart.AppVersion .Values.image.tag)) }}
{{- $released := index .Chart.Annotations "larder.io/image" | default "" }}
{{- if .Values.image.digest }}{{ $name }}@{{ .Values.image.digest }}
{{- else if hasPrefix (printf "%s@" $name) $released }}{{ $released }}
{{- else }}{{ $name }}
{{- end }}
{{- end }}

{{/* The environment variables that pass the chart's values to each process. Each $ is doubled, or the kubelet would expand it. */}}
{{- define "larder.installation" -}}
{{- $logging := list (dict "name" "LARDER_LOG_LEVEL" "value" .Values.logs.level) (dict "name" "LARDER_LOG_FORMAT" "value" .Values.logs.format) }}
{{- $pods := dict "logging" $logging "image" (include "larder.image" .) "pullPolicy" .Values.image.pullPolicy "pullSecrets" .Values.imagePullSecrets
      "freeSpaceRatio" (printf "%f" (float64 .Values.node.freeSpaceRatio)) }}
{{- $node := pick .Values.node "kubeletDir" "cacheDir" "cacheDisks" "priorityClassName" "kernelMounts" }}
{{- $mountPod := include "larder.settings" (list . "mountPods") | fromJson }}
{{- /* This label tells the controller that a mount pod is no proof of what its node may mount. node-policy.yaml requires it. */}}
{{- $_ := set $mountPod "labels" (set ($mountPod.labels | default dict) "app.kubernetes.io/created-by" "larder-node-plugin") }}
{{- $_ := set $node "priorityClassName" ($mountPod.priorityClassName | default "") }}
{{- $mountPods := dict "resources" ($mountPod.resources | default dict) "env" .Values.identity.env }}
{{- $embedded := omit .Values.embedded "pod" | deepCopy }}
{{- range list $embedded.redis $embedded.store }}
{{- $server := include "larder.mergedSettings" (list $.Values.pod (pick . "resources") $.Values.embedded.pod) | fromJson }}
{{- $_ := set . "resources" ($server.resources | default dict) }}
{{- end }}
{{- $settings := dict
      "mountPods" (omit $mountPod "resources" "priorityClassName")
      "embedded" (omit (include "larder.settings" (list . "embedded") | fromJson) "resources")
      "cacheServers" (include "larder.settings" (list . "cacheServers") | fromJson)
      "jobs" (include "larder.settings" (list . "jobs") | fromJson) }}
{{- $all := dict "namespace" .Release.Namespace "namespaces" .Values.namespaces "pods" $pods "node" $node "mountPods" $mountPods
      "embedded" $embedded "consent" .Values.consent "platform" (include "larder.platform" . | fromJson) "podSettings" $settings }}
{{- $additions := dict }}
{{- with include "larder.env" . | fromJsonArray }}{{ $_ := set $additions "env" . }}{{ end }}
{{- with include "larder.identityLabels" . | fromJson }}{{ $_ := set $additions "identityLabels" . }}{{ end }}
{{- with $additions }}{{ $_ := set $all "additions" . }}{{ end -}}
- {name: LARDER_INSTALLATION, value: {{ toJson $all | replace "$" "$$" | quote }}}
{{- range $logging }}
- {{ toJson . }}
{{- end }}
{{- end }}

{{/* The security context of an unprivileged container. */}}
{{- define "larder.confined" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{/* A Deployment without its containers, which the caller appends. Takes the root and the component's name, which is also its key in the values. */}}
{{- define "larder.deployment" -}}
{{- $root := index . 0 }}{{ $name := index . 1 }}{{ $values := index $root.Values $name -}}
{{- if gt (int $values.replicas) 1 -}}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: larder-{{ $name }}, namespace: {{ $root.Release.Namespace | quote }}}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "larder.selector" $name | nindent 6 }}
---
{{ end -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: larder-{{ $name }}
  namespace: {{ $root.Release.Namespace | quote }}
  labels: {{- include "larder.selector" $name | nindent 4 }}
spec:
  replicas: {{ $values.replicas }}
  selector:
    matchLabels: {{- include "larder.selector" $name | nindent 6 }}
  template:
    metadata: {{- include "larder.podMetadata" . | nindent 6 }}
    spec:
      serviceAccountName: larder-{{ $name }}
      imagePullSecrets: {{ toJson $root.Values.imagePullSecrets }}
      {{- include "larder.placement" . | nindent 6 }}
      topologySpreadConstraints:
      - maxSkew: 1
        topologyKey: kubernetes.io/hostname
        whenUnsatisfiable: ScheduleAnyway
        matchLabelKeys: [pod-template-hash] # If the old pods counted, an upgrade could leave all the new ones on one node.
        labelSelector:
          matchLabels: {{- include "larder.selector" $name | nindent 12 }}
      {{- include "larder.podSecurity" $root | nindent 6 }}
      volumes:
      - {name: tmp, emptyDir: {}}
      - {name: socket, emptyDir: {}}
      {{- if $root.Values.caBundle }}{{ include "larder.caVolume" $root | nindent 6 }}{{ end }}
      {{- range $i, $path := include "larder.directoryStores" $root | fromJsonArray }}
      - {name: store-{{ $i }}, hostPath: {path: {{ quote $path }}, type: Directory}}
      {{- end }}
{{- end }}

{{/* The directories of consent.directoryStores for all namespaces, as a JSON list. */}}
{{- define "larder.directoryStores" -}}
{{- $all := list }}
{{- range .Values.consent.directoryStores }}{{ $all = concat $all . }}{{ end }}
{{- uniq $all | toJson }}
{{- end }}

{{/* What the containers of the operator and of the controller have in common. Takes the root and the component. */}}
{{- define "larder.container" -}}
{{- $root := index . 0 -}}
image: {{ include "larder.image" $root | quote }}
imagePullPolicy: {{ $root.Values.image.pullPolicy }}
terminationMessagePolicy: FallbackToLogsOnError
{{- $isController := eq (index . 1) "controller" }}
ports: [{name: metrics, containerPort: 9567}{{ if $isController }}, {name: credentials, containerPort: 9568}{{ end }}]
{{ include "larder.resources" . }}
env:
{{ include "larder.installation" $root }}
- {name: LARDER_POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
{{- if $isController }}
- {name: LARDER_POD_UID, valueFrom: {fieldRef: {fieldPath: metadata.uid}}}
- {name: LARDER_POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
{{- end }}
{{- include "larder.addedEnv" (list $root (index . 1) $root.Values.identity.env) }}
volumeMounts:
- {name: tmp, mountPath: /tmp}
- {name: socket, mountPath: /csi}
{{- if $root.Values.caBundle }}{{ include "larder.caMount" $root | nindent 0 }}{{ end }}
{{- range $i, $path := include "larder.directoryStores" $root | fromJsonArray }}
- {name: store-{{ $i }}, mountPath: {{ quote $path }}}
{{- end }}
{{ include "larder.confined" $root }}
{{- end }}

{{/* A sidecar container without its command and mounts, which the caller appends. Takes the root and the key of its image. */}}
{{- define "larder.sidecar" -}}
{{- $values := (index . 0).Values.sidecars -}}
- name: {{ index . 1 | kebabcase }}
  image: {{ index $values (index . 1) | quote }}
  imagePullPolicy: {{ $values.pullPolicy }}
  resources: {{ toJson $values.resources }}
  {{- include "larder.confined" . | nindent 2 }}
{{- end }}

{{/* The sidecar that serves the result of CSI's Probe call over HTTP. */}}
{{- define "larder.probeSidecar" -}}
{{ include "larder.sidecar" (list . "livenessProbe") }}
  command: [/livenessprobe, --csi-address=/csi/csi.sock, "--http-endpoint=:9808", --probe-timeout=10s]
  volumeMounts: [{name: socket, mountPath: /csi}]
{{- end }}

{{/* A container's startup and liveness probes. Takes the port and the path. */}}
{{- define "larder.probes" -}}
startupProbe:
  httpGet: {port: {{ index . 0 }}, path: {{ index . 1 }}}
  periodSeconds: 2
  timeoutSeconds: 10
  failureThreshold: 90
livenessProbe:
  httpGet: {port: {{ index . 0 }}, path: {{ index . 1 }}}
  periodSeconds: 20
  timeoutSeconds: 10
  failureThreshold: 5
{{- end }}
