{{/*
The settings that users can give every pod, in the shape of the value `pod`. The class PodSettings combines a resource's settings with the
result by the same rules, and the class Platform does for the pods that Larder makes what the last templates do for the chart's own.
These values may be missing, as after `helm upgrade --reuse-values`.
*/}}

{{/* Combines a list of settings into one JSON object, which has no empty field. Each takes precedence over those before it. */}}
{{- define "larder.mergedSettings" -}}
{{- $all := dict }}
{{- range compact . }}
{{- $settings := deepCopy . }}
{{- range $field := list "labels" "annotations" "nodeSelector" }}
{{- range $key, $value := get $settings $field | default dict }}
{{- if and (ne $field "nodeSelector") (regexMatch `^(app\.kubernetes\.io/(name|component|managed-by)$|larder\.io/)` $key) }}
{{- fail (printf "pod.%s may not set %s, which Larder sets itself" $field $key) }}
{{- end }}
{{- $_ := set $all $field (set (get $all $field | default dict) $key (include "larder.text" $value)) }}
{{- end }}
{{- end }}
{{- with $settings.tolerations }}{{ $_ := set $all "tolerations" (concat ($all.tolerations | default list) . | uniq) }}{{ end }}
{{- range $kind, $rules := $settings.affinity }}{{ $_ := set $all "affinity" (set ($all.affinity | default dict) $kind $rules) }}{{ end }}
{{- range $kind, $amounts := $settings.resources }}
{{- range $name, $amount := $amounts }}
{{- $resources := $all.resources | default dict }}
{{- $_ := set $all "resources" (set $resources $kind (set (get $resources $kind | default dict) $name $amount)) }}
{{- end }}
{{- end }}
{{- with $settings.priorityClassName }}{{ $_ := set $all "priorityClassName" . }}{{ end }}
{{- range $variable := $settings.env }}
{{- if hasKey $variable "value" }}{{ $_ := set $variable "value" (include "larder.text" $variable.value) }}{{ end }}
{{- $others := list }}
{{- range $all.env }}{{ if ne .name $variable.name }}{{ $others = append $others . }}{{ end }}{{ end }}
{{- $_ := set $all "env" (append $others $variable) }}
{{- end }}
{{- end }}
{{- toJson $all }}
{{- end }}

{{/* A value as text, also if YAML or --set has read it as a number or a boolean. */}}
{{- define "larder.text" -}}
{{ kindIs "string" . | ternary . (toJson .) }}
{{- end }}

{{/* The settings for one kind of pod, as a JSON object. Takes the root and the kind's section of the values. */}}
{{- define "larder.settings" -}}
{{- $values := (index . 0).Values }}{{ $name := index . 1 }}{{ $section := get $values $name | default dict }}
{{- $own := pick $section "nodeSelector" "tolerations" "resources" "priorityClassName" }}
{{- if eq $name "mountPods" }}{{ $_ := set $own "priorityClassName" $values.node.priorityClassName }}{{ end }}
{{- include "larder.mergedSettings" (list $values.pod $own $section.pod) }}
{{- end }}

{{/* What the nodes and the distribution ask of pods, as a JSON object. */}}
{{- define "larder.platform" -}}
{{- $values := .Values.platform | default dict }}
{{- $openShift := dig "openShift" "auto" $values | toString }}
{{- toJson (dict
      "architectures" (dig "architectures" (list "amd64" "arm64") .Values.image)
      "openShift" (eq $openShift "auto" | ternary (.Capabilities.APIVersions.Has "security.openshift.io/v1") (eq $openShift "true"))
      "seLinuxType" (dig "seLinuxType" "spc_t" $values)) }}
{{- end }}

{{/* The metadata of one of the chart's own pods. Takes the root and the component. */}}
{{- define "larder.podMetadata" -}}
{{- $root := index . 0 }}{{ $name := index . 1 }}
{{- $defaults := dict
      "labels" (dict "sidecar.istio.io/inject" "false" "kuma.io/sidecar-injection" "disabled")
      "annotations" (dict "linkerd.io/inject" "disabled" "consul.hashicorp.com/connect-inject" "false"
        "cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes" "tmp,socket") }}
{{- if eq $name "node" }}
{{- /* The pods that Cluster Autoscaler evicts need the plugin to unmount their volumes. */}}
{{- $_ := set $defaults.annotations "cluster-autoscaler.kubernetes.io/enable-ds-eviction" "false" }}
{{- end }}
{{- $identity := eq $name "node" | ternary dict (dict "labels" (include "larder.identityLabels" $root | fromJson)) }}
{{- $pod := include "larder.mergedSettings" (list $defaults (include "larder.settings" . | fromJson) $identity) | fromJson }}
{{- with $root.Values.caBundle }}
{{- /* A process reads the bundle only once, so this annotation replaces its pod when the bundle changes. */}}
{{- $_ := set $pod.annotations "larder.io/ca-bundle-digest" (sha256sum .) }}
{{- end -}}
labels: {{ merge (include "larder.selector" $name | fromYaml) $pod.labels | toJson }}
annotations: {{ toJson $pod.annotations }}
{{- end }}

{{/* The fields that say where one of the chart's own pods runs. Takes the root and the component. */}}
{{- define "larder.placement" -}}
{{- $pod := include "larder.settings" . | fromJson }}
{{- $required := list (dict "key" "kubernetes.io/os" "operator" "In" "values" (list "linux")) }}
{{- with (include "larder.platform" (index . 0) | fromJson).architectures }}
{{- $required = append $required (dict "key" "kubernetes.io/arch" "operator" "In" "values" .) }}
{{- end }}
{{- if eq (index . 1) "node" }}
{{- /* These nodes run no DaemonSet, and a pod that waits on one would stop every rollout. */}}
{{- $required = append $required (dict "key" "eks.amazonaws.com/compute-type" "operator" "NotIn" "values" (list "fargate")) }}
{{- $required = append $required (dict "key" "type" "operator" "NotIn" "values" (list "virtual-kubelet")) }}
{{- end }}
{{- $tolerations := $pod.tolerations | default list }}
{{- if has (index . 1) (list "operator" "controller") }}
{{- /* A pod leaves a dead node only after 5 minutes by default. The first toleration that matches counts, so the user's own win. */}}
{{- range list "not-ready" "unreachable" }}
{{- $tolerations = append $tolerations (dict "key" (print "node.kubernetes.io/" .) "operator" "Exists" "effect" "NoExecute" "tolerationSeconds" 30) }}
{{- end }}
{{- end }}
{{- $affinity := $pod.affinity | default dict }}
{{- $nodes := $affinity.nodeAffinity | default dict }}
{{- $terms := dig "requiredDuringSchedulingIgnoredDuringExecution" "nodeSelectorTerms" list $nodes | default (list dict) }}
{{- range $terms }}{{ $_ := set . "matchExpressions" (concat (.matchExpressions | default list) $required) }}{{ end }}
{{- $_ := set $nodes "requiredDuringSchedulingIgnoredDuringExecution" (dict "nodeSelectorTerms" $terms) }}
{{- /* New mounts wait for the controller, so the pods that use them must not preempt it. This class preempts nobody either. */ -}}
priorityClassName: {{ $pod.priorityClassName | default (eq (index . 1) "controller" | ternary "larder-mount" "") | quote }}
nodeSelector: {{ $pod.nodeSelector | default dict | toJson }}
tolerations: {{ toJson $tolerations }}
affinity: {{ set $affinity "nodeAffinity" $nodes | toJson }}
{{- end }}

{{/* The resources of Larder's container in one of the chart's own pods. Takes the root and the component. */}}
{{- define "larder.resources" -}}
resources: {{ (include "larder.settings" . | fromJson).resources | default dict | toJson }}
{{- end }}

{{/* The security context of the operator's and the controller's pods. */}}
{{- define "larder.podSecurity" -}}
{{- $platform := include "larder.platform" . | fromJson }}
{{- $hasHostPaths := include "larder.directoryStores" . | fromJsonArray -}}
securityContext:
  runAsNonRoot: true
  {{- if or $hasHostPaths (not $platform.openShift) }}
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  {{- end }}
  {{- if and $hasHostPaths $platform.seLinuxType }}
  seLinuxOptions: {type: {{ quote $platform.seLinuxType }}}
  {{- end }}
  seccompProfile: {type: RuntimeDefault}
{{- end }}
