{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: larder, namespace: {{ .Release.Namespace | quote }}}
spec:
  podSelector:
    matchExpressions:
    - {key: app.kubernetes.io/name, operator: In, values: [larder]}
    - {key: app.kubernetes.io/component, operator: In, values: [operator, controller, node, mount]}
  policyTypes: [Ingress]
  ingress:
  - ports: [{port: metrics}]
    from: {{ toJson .Values.networkPolicy.metricsFrom }}
  - ports: [{port: credentials}] # Only the controller has this port.
    from:
    - podSelector:
        matchLabels: {{- include "larder.selector" "node" | nindent 10 }}
{{- end }}
