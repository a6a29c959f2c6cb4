{{/* A ServiceAccount that can be given a cloud identity. Takes the root and the name. */}}
{{- define "larder.account" -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ index . 1 }}
  namespace: {{ (index . 0).Release.Namespace | quote }}
  annotations: {{ toJson (index . 0).Values.identity.annotations }}
{{- end }}

{{/*
A role and its bindings. The caller appends the role's rules. Takes the root, the account, and the scope of the rules:
"cluster", "tenants" for the namespaces that Larder serves, or "own" for the namespace it is installed in.
*/}}
{{- define "larder.role" -}}
{{- $root := index . 0 }}{{ $account := index . 1 }}{{ $scope := index . 2 }}
{{- $name := eq $scope "cluster" | ternary $account (printf "%s-%s" $account $scope) }}
{{- $kind := eq $scope "own" | ternary "Role" "ClusterRole" }}
{{- $namespaces := get (dict "cluster" list "tenants" $root.Values.namespaces "own" (list $root.Release.Namespace)) $scope }}
{{- range $namespaces | default (list "") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ if . }}RoleBinding{{ else }}ClusterRoleBinding{{ end }}
metadata: {name: {{ $name }}{{ if . }}, namespace: {{ quote . }}{{ end }}}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ $name }}}
subjects: [{kind: ServiceAccount, name: {{ $account }}, namespace: {{ $root.Release.Namespace | quote }}}]
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata: {name: {{ $name }}{{ if eq $scope "own" }}, namespace: {{ $root.Release.Namespace | quote }}{{ end }}}
rules:
{{- end }}

{{/*
The ServiceAccounts of the node plugins, as a JSON list. The plugins of Larder 0.1.0 run as larder-node, and need it until the last of them is
replaced. Nobody can use it after that, because a token ends with its pod. It is left out if Helm can see that no pod has it.
*/}}
{{- define "larder.nodeAccounts" -}}
{{- $setting := dig "legacyAccount" "auto" .Values.node | toString }}
{{- $isNeeded := ne $setting "false" }}
{{- if and (eq $setting "auto") (lookup "v1" "Namespace" "" "kube-system") }}
{{- $isNeeded = false }}
{{- if lookup "v1" "ServiceAccount" .Release.Namespace "larder-node" }}
{{- $pods := (lookup "v1" "Pod" .Release.Namespace "").items | default list }}
{{- with lookup "apps/v1" "DaemonSet" .Release.Namespace "larder-node" }}{{ $pods = append $pods .spec.template }}{{ end }}
{{- range $pods }}{{ if eq (toString .spec.serviceAccountName) "larder-node" }}{{ $isNeeded = true }}{{ end }}{{ end }}
{{- end }}
{{- end }}
{{- $isNeeded | ternary (list "larder-node-plugin" "larder-node") (list "larder-node-plugin") | toJson }}
{{- end }}
