# Everything that Larder runs in your namespace meets the strictest Pod Security level.
apiVersion: v1
kind: Namespace
metadata:
  name: ml
  labels:
    pod-security.kubernetes.io/enforce: restricted
