{{- $takesSnapshots := dig "enabled" false (.Values.snapshots | default dict) -}}
{{ include "larder.account" (list . "larder-controller") }}
{{- include "larder.role" (list . "larder-controller" "tenants") }}
- {apiGroups: [larder.io], resources: [filesystems], verbs: [get, list]}
- {apiGroups: [larder.io], resources: [cachegroups, datasets], verbs: [get]}
- {apiGroups: [""], resources: [secrets], verbs: [get]}
{{- include "larder.role" (list . "larder-controller" "cluster") }}
# For the provisioner and the resizer.
- {apiGroups: [""], resources: [persistentvolumes], verbs: [get, list, watch, create, patch, delete]}
- {apiGroups: [""], resources: [persistentvolumeclaims], verbs: [get, list, watch, update, patch]}
- {apiGroups: [""], resources: [persistentvolumeclaims/status], verbs: [patch]}
- {apiGroups: [""], resources: [nodes], verbs: [get, list, watch]}
- {apiGroups: [storage.k8s.io], resources: [storageclasses, csinodes, volumeattributesclasses], verbs: [get, list, watch]}
- {apiGroups: ["", events.k8s.io], resources: [events], verbs: [create, patch, update]}
# To give each node plugin the credentials that the pods of its node need.
- {apiGroups: [authentication.k8s.io], resources: [tokenreviews], verbs: [create]}
- {apiGroups: [""], resources: [pods], verbs: [list]}
{{- if $takesSnapshots }}
# For the snapshotter. The provisioner puts a finalizer on a VolumeSnapshot while it restores it.
- {apiGroups: [snapshot.storage.k8s.io], resources: [volumesnapshotclasses], verbs: [get, list, watch]}
- {apiGroups: [snapshot.storage.k8s.io], resources: [volumesnapshots], verbs: [get, list, watch, update]}
- {apiGroups: [snapshot.storage.k8s.io], resources: [volumesnapshotcontents], verbs: [get, list, watch, update, patch]}
- {apiGroups: [snapshot.storage.k8s.io], resources: [volumesnapshotcontents/status], verbs: [update, patch]}
{{- end }}
{{- include "larder.role" (list . "larder-controller" "own") }}
- {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [get, list, create, update, delete]}
---
{{- $common := "--csi-address=/csi/csi.sock, --leader-election, --timeout=60s, --retry-interval-max=15s" }}
{{ include "larder.deployment" (list . "controller") }}
      containers:
      - name: driver
        command: [/opt/larder/bin/larder-csi, controller, /csi/csi.sock]
        {{- include "larder.container" (list . "controller") | nindent 8 }}
        {{- include "larder.probes" (list 9808 "/healthz") | nindent 8 }}
      {{- include "larder.sidecar" (list . "provisioner") | nindent 6 }}
        command: [/csi-provisioner, {{ $common }}, --extra-create-metadata, --worker-threads=16, --kube-api-qps=100, --kube-api-burst=200
          {{- /* After a restore that failed, only this sweep lets its VolumeSnapshot be deleted. */}}
          {{- if $takesSnapshots }}, --snapshot-orphan-sweep-interval=15s{{ end }}]
        volumeMounts: [{name: socket, mountPath: /csi}]
      {{- include "larder.sidecar" (list . "resizer") | nindent 6 }}
        command: [/csi-resizer, {{ $common }}, --handle-volume-inuse-error=false]
        volumeMounts: [{name: socket, mountPath: /csi}]
      {{- if $takesSnapshots }}
      {{- /* The values that `helm upgrade --reuse-values` takes from an older release lack this image. */}}
      {{- $_ := set .Values.sidecars "snapshotter" (.Values.sidecars.snapshotter | default "registry.k8s.io/sig-storage/csi-snapshotter:v8.6.0") }}
      {{- include "larder.sidecar" (list . "snapshotter") | nindent 6 }}
        command: [/csi-snapshotter, {{ $common }}, --extra-create-metadata]
        volumeMounts: [{name: socket, mountPath: /csi}]
      {{- end }}
      {{- include "larder.probeSidecar" . | nindent 6 }}
