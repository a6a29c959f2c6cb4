{{ include "larder.account" (list . "larder-operator") }}
{{- include "larder.role" (list . "larder-operator" "tenants") }}
- {apiGroups: [larder.io], resources: [filesystems, cachegroups, warmupjobs, datasets, restores], verbs: [get, list, watch]}
- {apiGroups: [larder.io], resources: [filesystems/status, cachegroups/status, warmupjobs/status, datasets/status, restores/status], verbs: [get, patch, update]}
- {apiGroups: [larder.io], resources: [filesystems, warmupjobs, datasets], verbs: [patch, update]} # To add and remove finalizers.
- {apiGroups: [larder.io], resources: [warmupjobs], verbs: [delete]} # For ttlSecondsAfterFinished.
- {apiGroups: [apps], resources: [statefulsets, daemonsets], verbs: [get, list, watch, create, patch, delete]}
- {apiGroups: [policy], resources: [poddisruptionbudgets], verbs: [get, list, watch, create, patch]}
- {apiGroups: [batch], resources: [jobs], verbs: [get, list, watch, create, patch, delete]}
# These are read to find the top owner of a gated pod, and patched to open their gates in Kueue.
- {apiGroups: [jobset.x-k8s.io], resources: [jobsets], verbs: [get, list, watch, patch]}
- {apiGroups: [trainer.kubeflow.org], resources: [trainjobs], verbs: [get, list, watch, patch]}
- {apiGroups: [kubeflow.org], resources: [pytorchjobs, mpijobs], verbs: [get, list, watch, patch]}
- {apiGroups: [ray.io], resources: [rayjobs, rayclusters], verbs: [get, list, watch, patch]}
- {apiGroups: [""], resources: [pods], verbs: [get, list, watch, patch, delete]} # To open scheduling gates, and to update servers.
- {apiGroups: [apps], resources: [controllerrevisions], verbs: [get, list]} # They tell which template a pod was made from.
- {apiGroups: [""], resources: [persistentvolumeclaims], verbs: [get]}
- {apiGroups: [""], resources: [configmaps], verbs: [get, create]}
- {apiGroups: [""], resources: [configmaps], resourceNames: [larder-passed-gates], verbs: [patch]}
- {apiGroups: [""], resources: [secrets], verbs: [get, create, delete]} # For embedded servers. Secrets are never listed or watched.
- {apiGroups: [""], resources: [services], verbs: [get, list, watch, create, patch, delete]}
- {apiGroups: [""], resources: [events], verbs: [create, list]} # Only events tell why a pod was refused.
{{- include "larder.role" (list . "larder-operator" "cluster") }}
- {apiGroups: [""], resources: [persistentvolumes], verbs: [get, list]}
- {apiGroups: [""], resources: [nodes], verbs: [get, list, watch]} # To find the nodes of a WarmupJob, and those of a group that are down.
- {apiGroups: [storage.k8s.io], resources: [storageclasses], verbs: [list]}
- {apiGroups: [snapshot.storage.k8s.io], resources: [volumesnapshotcontents], verbs: [list]} # A FileSystem's deletion waits for them.
{{- include "larder.role" (list . "larder-operator" "own") }}
- {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [get, create, update, patch]}
- {apiGroups: [""], resources: [pods], verbs: [list, watch]} # To count mounts.
---
{{ include "larder.deployment" (list . "operator") }}
      containers:
      - name: operator
        command: [/opt/larder/bin/larder-operator]
        {{- include "larder.container" (list . "operator") | nindent 8 }}
        # /healthz fails until the informers have filled their caches, and while they cannot watch.
        {{- include "larder.probes" (list 9567 "/healthz") | nindent 8 }}
