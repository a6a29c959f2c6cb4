{{ include "larder.account" (list "larder-controller" .Release.Namespace) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: larder-controller
rules:
- {apiGroups: [larder.io], resources: [filesystems, cachegroups], verbs: [get]}
# For the provisioner.
- {apiGroups: [""], resources: [persistentvolumes], verbs: [get, list, watch, create, patch, delete]}
- {apiGroups: [""], resources: [persistentvolumeclaims], verbs: [get, list, watch, update]}
- {apiGroups: [""], resources: [nodes], verbs: [get, list, watch]}
- {apiGroups: [storage.k8s.io], resources: [storageclasses, csinodes], verbs: [get, list, watch]}
- {apiGroups: ["", events.k8s.io], resources: [events], verbs: [create, patch, update]}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: larder-controller
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "larder.selector" "controller" | nindent 4 }}
spec:
  replicas: 1
  strategy: {type: Recreate} # There is no leader election.
  selector:
    matchLabels: {{- include "larder.selector" "controller" | nindent 6 }}
  template:
    metadata:
      labels: {{- include "larder.selector" "controller" | nindent 8 }}
    spec:
      serviceAccountName: larder-controller
      {{- include "larder.nonRoot" . | nindent 6 }}
      containers:
      - name: driver
        image: {{ include "larder.image" . }}
        imagePullPolicy: {{ .Values.image.pullPolicy }}
        command: [/opt/larder/bin/larder-csi, controller, /csi/csi.sock]
        resources: {{- toYaml .Values.controller.resources | nindent 10 }}
        volumeMounts: [{name: socket, mountPath: /csi}, {name: tmp, mountPath: /tmp}]
        {{- include "larder.driverProbes" . | nindent 8 }}
        {{- include "larder.confined" . | nindent 8 }}
      - name: provisioner
        image: {{ .Values.sidecars.provisioner | quote }}
        imagePullPolicy: {{ .Values.sidecars.pullPolicy }}
        command: [/csi-provisioner, --csi-address=/csi/csi.sock, --extra-create-metadata, --timeout=60s, --retry-interval-max=15s]
        volumeMounts: [{name: socket, mountPath: /csi}]
        {{- include "larder.confined" . | nindent 8 }}
      {{- include "larder.probeSidecar" . | nindent 6 }}
      volumes: [{name: socket, emptyDir: {}}, {name: tmp, emptyDir: {}}]
