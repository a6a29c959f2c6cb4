{{/* The parts that the policies in node-policy.yaml share. Their values may be missing, as after `helm upgrade --reuse-values`. */}}

{{/*
A binding and its policy, up to the first of the policy's variables. The caller appends more variables, and the validations.
Takes the root, the policy's name, and the operations and resources that it checks.
*/}}
{{- define "larder.nodePolicy" -}}
{{- $root := index . 0 }}{{ $name := index . 1 }}
{{- $users := list }}
{{- /* Both accounts are always named, since Helm changes the policies before it deletes the older account. */}}
{{- range list "larder-node-plugin" "larder-node" }}{{ $users = append $users (printf "system:serviceaccount:%s:%s" $root.Release.Namespace .) }}{{ end }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata: {name: {{ $name }}}
spec:
  policyName: {{ $name }}
  validationActions: {{ dig "admission" "enforce" true $root.Values.mountPods | ternary "[Deny]" "[Warn, Audit]" }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata: {name: {{ $name }}}
spec:
  failurePolicy: Fail
  matchConstraints:
    namespaceSelector:
      matchLabels: {kubernetes.io/metadata.name: {{ $root.Release.Namespace | quote }}}
    resourceRules:
    - {apiGroups: [""], apiVersions: [v1], operations: {{ toJson (index . 2) }}, resources: {{ toJson (index . 3) }}}
  matchConditions:
  - name: node-plugins
    expression: >-
      request.userInfo.username in {{ toJson $users }}
  variables:
  # The node of the pod whose token this is. No node has the name that stands for a token without one.
  - name: node
    expression: request.userInfo.?extra[?'authentication.kubernetes.io/node-name'].orValue(['(none)'])[0]
  - name: isLegacy
    expression: request.userInfo.username.endsWith(':larder-node')
{{- end }}

{{/* What the values let a mount pod refer to, as a JSON object of lists. */}}
{{- define "larder.mountPodReferences" -}}
{{- $added := dig "admission" dict .Values.mountPods | default dict }}
{{- $secrets := $added.secrets | default list }}
{{- $configMaps := append ($added.configMaps | default list) "kube-root-ca.crt" }}
{{- range .Values.imagePullSecrets }}{{ $secrets = append $secrets .name }}{{ end }}
{{- /* A pod that names no pull secret gets those of its ServiceAccount. */}}
{{- range list "default" "larder-mount" }}
{{- range (lookup "v1" "ServiceAccount" $.Release.Namespace .).imagePullSecrets }}{{ $secrets = append $secrets .name }}{{ end }}
{{- end }}
{{- $settings := include "larder.settings" (list . "mountPods") | fromJson }}
{{- range concat (.Values.env | default list) (.Values.identity.env | default list) ($settings.env | default list) }}
{{- with dig "valueFrom" "secretKeyRef" "name" "" . }}{{ $secrets = append $secrets . }}{{ end }}
{{- with dig "valueFrom" "configMapKeyRef" "name" "" . }}{{ $configMaps = append $configMaps . }}{{ end }}
{{- end }}
{{- /* These are the audiences of IRSA, EKS Pod Identity and AKS. The API server accepts none of them. */}}
{{- $audiences := concat ($added.tokenAudiences | default list) (list "sts.amazonaws.com" "sts.amazonaws.com.cn" "pods.eks.amazonaws.com"
      "api://AzureADTokenExchange" "api://AzureADTokenExchangeChina" "api://AzureADTokenExchangeUSGov") }}
{{- with get (.Values.identity.annotations | default dict) "eks.amazonaws.com/audience" }}{{ $audiences = append $audiences . }}{{ end }}
{{- $disks := list }}
{{- range prepend .Values.node.cacheDisks .Values.node.cacheDir }}{{ $disks = append $disks (clean . | trimSuffix "/" | regexQuoteMeta) }}{{ end }}
{{- toJson (dict
      "accounts" (empty .Values.consent.ambientCredentials | ternary (list "default") (list "default" "larder-mount"))
      "secrets" (uniq $secrets)
      "configMaps" (uniq $configMaps)
      "audiences" (uniq $audiences)
      "hostPaths" (concat ($added.hostPaths | default list) (include "larder.directoryStores" . | fromJsonArray) | uniq)
      "caches" (printf "^(%s)(/[a-z0-9][a-z0-9.-]*){2}$" (join "|" (uniq $disks)))) }}
{{- end }}
