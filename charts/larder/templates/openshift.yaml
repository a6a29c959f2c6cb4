{{- /*
OpenShift admits a pod that uses its node's directories only if the pod's account, or whoever creates it, may use a SecurityContextConstraints
that allows it. The node plugin's right therefore also covers the mount pods.
*/}}
{{- if (include "larder.platform" . | fromJson).openShift }}
{{- $accounts := include "larder.nodeAccounts" . | fromJsonArray }}
{{- if include "larder.directoryStores" . | fromJsonArray }}{{ $accounts = concat $accounts (list "larder-operator" "larder-controller") }}{{ end }}
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: larder-privileged, namespace: {{ .Release.Namespace | quote }}}
rules:
- {apiGroups: [security.openshift.io], resources: [securitycontextconstraints], resourceNames: [privileged], verbs: [use]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: larder-privileged, namespace: {{ .Release.Namespace | quote }}}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: larder-privileged}
subjects:
{{- range $accounts }}
- {kind: ServiceAccount, name: {{ . }}, namespace: {{ $.Release.Namespace | quote }}}
{{- end }}
{{- end }}
