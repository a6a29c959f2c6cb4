{{- /* GKE admits pods of the two critical classes only in a namespace that has a quota for them. This one limits nothing. */}}
{{- $critical := list }}
{{- range list "operator" "controller" "node" "mountPods" }}
{{- $class := (include "larder.settings" (list $ .) | fromJson).priorityClassName }}
{{- if has $class (list "system-node-critical" "system-cluster-critical") }}{{ $critical = append $critical $class | uniq }}{{ end }}
{{- end }}
{{- if and $critical (dig "resourceQuota" true (.Values.platform | default dict)) }}
apiVersion: v1
kind: ResourceQuota
metadata: {name: larder-critical-pods, namespace: {{ .Release.Namespace | quote }}}
spec:
  hard: {pods: 1G}
  scopeSelector:
    matchExpressions: [{scopeName: PriorityClass, operator: In, values: {{ toJson $critical }}}]
{{- end }}
