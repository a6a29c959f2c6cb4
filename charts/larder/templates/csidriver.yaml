apiVersion: storage.k8s.io/v1
kind: CSIDriver
metadata:
  name: csi.larder.io
  annotations: {larder.io/namespace: {{ .Release.Namespace | quote }}} # Where kubectl larder looks for Larder's pods.
spec:
  attachRequired: false
  podInfoOnMount: true # The driver checks the pod's namespace against allowedNamespaces and the grants.
  fsGroupPolicy: None # The kubelet must never walk a data set to change its owners.
  volumeLifecycleModes: [Persistent]
