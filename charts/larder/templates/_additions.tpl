{{/*
What the administrator adds to Larder's pods. These values may be missing, as after `helm upgrade --reuse-values`.
While they are empty they leave no trace in a pod, so that they replace none in an upgrade.
*/}}

{{- define "larder.ownVariables" }}^LARDER_(INSTALLATION|LOG_LEVEL|LOG_FORMAT|POD_NAME|POD_UID|POD_IP|NODE_NAME|CPU_WEIGHT|NON_PREEMPTING_CLASS)${{ end }}

{{/* The value `env` as a JSON list. If it names a proxy, the cluster's own Services are added to the hosts that bypass it. */}}
{{- define "larder.env" -}}
{{- $services := ".svc,.cluster.local" }}
{{- $names := list }}
{{- range .Values.env }}
{{- if has .name $names }}{{ fail (printf "env sets %s twice" .name) }}{{ end }}
{{- if regexMatch (include "larder.ownVariables" .) .name }}
{{- fail (printf "env may not set %s, which the chart sets itself" .name) }}
{{- end }}
{{- $names = append $names .name }}
{{- end }}
{{- $all := join " " $names | lower }}
{{- $hasProxy := regexMatch `(^| )(https?|all)_proxy( |$)` $all }}
{{- $env := list }}
{{- range .Values.env }}
{{- $variable := deepCopy . }}
{{- if hasKey . "value" }}
{{- $_ := set $variable "value" (include "larder.text" .value) }}
{{- end }}
{{- if and $hasProxy (eq (lower .name) "no_proxy") (not .valueFrom) }}
{{- $_ := set $variable "value" (list $variable.value $services | compact | join ",") }}
{{- end }}
{{- $env = append $env $variable }}
{{- end }}
{{- if and $hasProxy (not (has "no_proxy" (splitList " " $all))) }}
{{- $env = append $env (dict "name" "NO_PROXY" "value" $services) }}
{{- end }}
{{- toJson $env }}
{{- end }}

{{/*
A container's variables from `env`, from its pod's settings and from the identity, of which the later win, and the variable that names the
CA bundle. Takes the root, the component and the identity's variables.
*/}}
{{- define "larder.addedEnv" -}}
{{- $root := index . 0 }}
{{- $sources := list (dict "env" (include "larder.env" $root | fromJsonArray)) (include "larder.settings" . | fromJson) (dict "env" (index . 2)) }}
{{- range (include "larder.mergedSettings" $sources | fromJson).env }}
{{- if regexMatch (include "larder.ownVariables" .) .name }}{{ fail (printf "pod.env may not set %s, which the chart sets itself" .name) }}{{ end }}
{{- if and $root.Values.caBundle (eq .name "SSL_CERT_FILE") }}{{ fail "caBundle sets SSL_CERT_FILE, so env and identity.env may not" }}{{ end }}
- {{ toJson . }}
{{- end }}
{{- if $root.Values.caBundle }}
- {name: SSL_CERT_FILE, value: /etc/larder/ca/ca.crt}
{{- end }}
{{- end }}

{{/* The labels of the pods that may use a cloud identity, as a JSON object. */}}
{{- define "larder.identityLabels" -}}
{{- $labels := dict }}
{{- if hasKey (.Values.identity.annotations | default dict) "azure.workload.identity/client-id" }}
{{- $_ := set $labels "azure.workload.identity/use" "true" }}
{{- end }}
{{- range $name, $value := .Values.identity.podLabels }}
{{- if regexMatch `^(app\.kubernetes\.io/(name|component|managed-by)$|larder\.io/)` $name }}
{{- fail (printf "identity.podLabels may not set %s, by which Larder finds its pods" $name) }}
{{- end }}
{{- $_ := set $labels $name (toString $value) }}
{{- end }}
{{- toJson $labels }}
{{- end }}

{{- define "larder.caVolume" -}}
- {name: ca-bundle, configMap: {name: larder-ca-bundle}}
{{- end }}

{{- define "larder.caMount" -}}
- {name: ca-bundle, mountPath: /etc/larder/ca, readOnly: true}
{{- end }}
