# What `kubectl larder` needs. The chart binds neither role; docs/kubectl.md shows how.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {name: larder-on-call}
rules:
- {apiGroups: [larder.io], resources: ["*"], verbs: [get, list]}
- {apiGroups: [""], resources: [pods, events, nodes, persistentvolumeclaims, persistentvolumes], verbs: [get, list]}
- {apiGroups: [batch], resources: [jobs], verbs: [get, list]}
- {apiGroups: [storage.k8s.io], resources: [storageclasses, csidrivers], verbs: [get, list]}
- {apiGroups: [apps], resources: [daemonsets], resourceNames: [larder-node], verbs: [get]}
---
# These rights are kept to Larder's namespace. Elsewhere they would reach the logs and the ports of every tenant's pods.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: larder-on-call, namespace: {{ .Release.Namespace | quote }}}
rules:
- {apiGroups: [""], resources: [pods/log], verbs: [get]}
- {apiGroups: [""], resources: [pods/portforward], verbs: [get, create]} # To read metrics.
