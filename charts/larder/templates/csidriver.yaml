apiVersion: storage.k8s.io/v1
kind: CSIDriver
metadata:
  name: csi.larder.io
spec:
  attachRequired: false
  podInfoOnMount: true # The driver checks the pod's namespace against allowedNamespaces and the grants.
  fsGroupPolicy: None # The kubelet must never walk a data set to change its owners.
  volumeLifecycleModes: [Persistent]
