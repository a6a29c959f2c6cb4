apiVersion: storage.k8s.io/v1
kind: CSIDriver
metadata:
  name: csi.larder.io
spec:
  attachRequired: false
  podInfoOnMount: true # For allowedNamespaces.
  fsGroupPolicy: None # The kubelet must never walk a data set to change its owners.
  volumeLifecycleModes: [Persistent]
