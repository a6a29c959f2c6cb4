apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata: {name: larder-mount}
description: For Larder's controller, and for its mount pods on nodes that are nearly full, where a critical pod would evict others.
value: 1000000000 # The highest that is not critical.
preemptionPolicy: Never
{{- /*
Each DaemonSet holds one pod slot on every node, until the node plugin deletes its pod to make room for a mount pod. Unlike a pod of the
plugin's own making, it has the slot before a new node fills up, and drains and autoscalers know to ignore it.
*/}}
{{- range $slot := until (dig "reservedSlots" 1 .Values.mountPods | int) }}
{{- $labels := set (include "larder.selector" "reserved-slot" | fromYaml) "larder.io/slot" (toString $slot) }}
{{- $metadata := include "larder.podMetadata" (list $ "node") | fromYaml }}
{{- $placement := set (include "larder.placement" (list $ "node") | fromYaml) "priorityClassName" "larder-mount" }}
{{- /* A placeholder that waits must not take the slot of a plugin that is being replaced, or the next plugin would preempt a pod. */}}
{{- $plugin := dict "topologyKey" "kubernetes.io/hostname" "labelSelector" (dict "matchLabels" (include "larder.selector" "node" | fromYaml)) }}
{{- $_ := set $placement "affinity" (dict "nodeAffinity" $placement.affinity.nodeAffinity
      "podAffinity" (dict "requiredDuringSchedulingIgnoredDuringExecution" (list $plugin))) }}
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: larder-reserved-slot-{{ $slot }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{ toJson $labels }}
spec:
  selector:
    matchLabels: {{ toJson $labels }}
  updateStrategy:
    rollingUpdate: {maxUnavailable: 100%} # Pods that wait on full nodes must not hold up the others.
  template:
    metadata:
      labels: {{ merge (deepCopy $labels) $metadata.labels | toJson }}
      annotations: {{ omit $metadata.annotations "larder.io/ca-bundle-digest" | toJson }}
    spec:
      {{- toYaml $placement | nindent 6 }}
      imagePullSecrets: {{ toJson $.Values.imagePullSecrets }}
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 0
      securityContext:
        runAsNonRoot: true
        {{- if not (include "larder.platform" $ | fromJson).openShift }}
        runAsUser: 65532
        runAsGroup: 65532
        {{- end }}
        seccompProfile: {type: RuntimeDefault}
      containers:
      - name: placeholder
        image: {{ include "larder.image" $ | quote }}
        imagePullPolicy: {{ $.Values.image.pullPolicy }}
        command: [sleep, "2147483647"]
        resources: {{ toJson $.Values.sidecars.resources }}
        {{- include "larder.confined" $ | nindent 8 }}
{{- end }}
